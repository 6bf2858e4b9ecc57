"""What a process can tell of its MPI job without starting MPI."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# What Open MPI, MPICH, PMIx and Slurm's srun call a process's rank.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_ASKS_FOR_PETSC = re.compile(r"""^[^#\n]*backend["']?\s*[:=]\s*["']?petsc""", re.MULTILINE | re.IGNORECASE)


def launched_rank() -> int | None:
    return _number_in(_RANK_VARIABLES)


def launched_count() -> int:
    return _number_in(_SIZE_VARIABLES) or 1


def _number_in(variables: tuple[str, ...]) -> int | None:
    given = (os.environ.get(name, "") for name in variables)
    return next((int(text) for text in given if text.isdigit()), None)


def mentions_petsc(words: Iterable[str]) -> bool:
    """Tell whether some words ask for PETSc, or a file that one of them names. It serves where a case is refused."""
    texts = list(words)
    for path in list(filter(os.path.isfile, texts)):
        with suppress(OSError):
            texts.append(Path(path).read_text(encoding="utf-8", errors="replace"))
    return any(map(_ASKS_FOR_PETSC.search, texts))
