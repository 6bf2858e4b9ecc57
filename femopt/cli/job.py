"""Taking part in an MPI job, of which only the first rank speaks."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TYPE_CHECKING

from femopt.cli import terminal
from femopt.errors import InputError
from femopt.launcher import launched_count, launched_rank, mentions_petsc

if TYPE_CHECKING:
    from femopt.case import Case
    from femopt.ranks import Ranks


@contextmanager
def first_rank_answering(words: list[str]) -> Iterator[None]:
    """Leave it to the first rank of a job under PETSc to refuse the command line, or to answer it with help."""
    if not (launched_rank() and mentions_petsc(words)):
        yield
        return
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except (InputError, SystemExit):
        sys.exit(0)


@contextmanager
def joined(
    source: str, overrides: list[str], load: Callable[[], "Case"], solving: bool = True
) -> Iterator[tuple["Case", "Ranks"]]:
    """Load a case. If it asks for PETSc, refusals from then on, and its own, are said once and end all ranks."""
    from femopt.ranks import ALONE

    try:
        case = load()
    except InputError:
        if launched_rank() is None or not mentions_petsc([source, *overrides]):
            raise
        with _join(None).guarding():
            raise
    if case.solver.backend == "native" and solving:
        _warn_of_repeats()
    if case.solver.backend == "native" or not (solving or launched_rank() is not None):
        yield case, ALONE
        return
    ranks = _join(case)
    with ranks.guarding():
        yield case, ranks


def _warn_of_repeats() -> None:
    """It is no error, since a launcher may give each process a case of its own."""
    count = launched_count()
    if count > 1 and launched_rank() == 0:
        terminal.tell(
            f"warning: each of the job's {count} processes solves its whole case alone.\n"
            "  To share one case among them, add --set solver.backend=petsc."
        )


def _join(case: "Case | None") -> "Ranks":
    from femopt.run.backend import ranks_of, world

    # The ranks have the cores. Threads beside them would only compete.
    os.environ.setdefault("FEMOPT_THREADS", "1")
    try:
        ranks = ranks_of(case) if case else world()
    except InputError:
        if launched_rank():
            terminal.fall_silent()
        raise
    if ranks.index:
        terminal.fall_silent()
    return ranks
