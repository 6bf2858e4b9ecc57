"""Taking part in an MPI job, of which only the first rank speaks."""

import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from femopt.cli import terminal
from femopt.errors import InputError

if TYPE_CHECKING:
    from femopt.case import Case
    from femopt.ranks import Ranks

# What Open MPI, MPICH, PMIx and Slurm's srun call a process's rank.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_ASKS_FOR_PETSC = re.compile(r"""^[^#\n]*backend["']?\s*[:=]\s*["']?petsc""", re.MULTILINE | re.IGNORECASE)


def launched_rank() -> int | None:
    """Return the rank that a launcher has given this process, without starting MPI."""
    return _number_in(_RANK_VARIABLES)


def _number_in(variables: tuple[str, ...]) -> int | None:
    given = (os.environ.get(name, "") for name in variables)
    return next((int(text) for text in given if text.isdigit()), None)


@contextmanager
def first_rank_answering(words: list[str]) -> Iterator[None]:
    """Leave it to the first rank of a job under PETSc to refuse the command line, or to answer it with help."""
    if not (launched_rank() and _mentions_petsc(words)):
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
        if launched_rank() is None or not _mentions_petsc([source, *overrides]):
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
    count = _number_in(_SIZE_VARIABLES) or 1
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


def _mentions_petsc(words: list[str]) -> bool:
    """Tell whether words of the command line ask for PETSc, or a file that one of them names."""
    texts = list(words)
    for path in filter(os.path.isfile, words):
        with suppress(OSError):
            texts.append(Path(path).read_text(encoding="utf-8", errors="replace"))
    return any(map(_ASKS_FOR_PETSC.search, texts))
