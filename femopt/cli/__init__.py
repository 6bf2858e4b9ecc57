"""The `femopt` command."""

import sys

from femopt.cli import commands
from femopt.cli.arguments import parse_arguments
from femopt.cli.job import first_rank_answering
from femopt.cli.process import tune_process
from femopt.cli.terminal import guarded

__all__ = ["main"]


def main() -> None:
    """Run the command line. The exit status is 0 if converged, 1 if not, 2 for bad input and 130 if interrupted."""
    tune_process()
    with guarded():
        with first_rank_answering(sys.argv[1:]):
            arguments = parse_arguments(sys.argv[1:])
        getattr(commands, arguments.pop("command"))(**arguments)
        sys.exit(0)
