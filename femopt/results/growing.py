"""Results that grow while a run goes on, and that a later run may take over."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from femopt.errors import InputError
from femopt.ranks import ALONE, Ranks
from femopt.results.folder import Batch, recover, replacing
from femopt.results.ownership import checksum, listed_files, rank_name, usual_name
from femopt.results.pieces import add_solution
from femopt.results.record import Record

CHECKPOINT = "checkpoint.npz"
# A kill loses the work since the last commit. Commits are this far apart, or further if they take long.
_LEAST_SECONDS = 0.25
_WORK_PER_COMMIT = 20


class GrowingFolder:
    """Files that last, and tables that each commit replaces. Use it as a context, within `holding`.

    The first commit replaces the folder's earlier results. Whatever is not committed is dropped at the end.
    """

    def __init__(self, folder: Path, case_text: str, ranks: Ranks = ALONE) -> None:
        self._ranks = ranks
        self._folder = folder
        self._case_text = case_text
        self._lasting: list[str] = []
        self._stack = ExitStack()
        self._open: Batch | None = None
        self._due = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def is_due(self) -> bool:
        return self._ranks.any(time.monotonic() >= self._due)

    @property
    def batch(self) -> Batch:
        """The files of the next commit."""
        if self._open is None:
            self._open = self._stack.enter_context(
                replacing(self._folder, self._case_text, list(self._lasting), self._ranks)
            )
        return self._open

    def add_lasting(self, record: Record, stem: str) -> str:
        """Write a solution that later commits keep, and return the name of the file to open."""
        names = add_solution(self.batch, record, stem)
        self._lasting += names
        return names[-1]

    def adopt_solutions(self, prefix: str, wanted: Callable[[int], bool]) -> dict[int, str]:
        """Let the earlier solutions with some numbers last, if they are whole. Return the files to open, in order."""
        earlier = self.earlier()
        files = {}
        for usual, name in earlier.items():
            if (match := re.fullmatch(rf"({prefix}_(\d+))\.(p?)vtu", usual)) and wanted(int(match[2])):
                pieces = [rank_name(f"{match[1]}.vtu", rank) for rank in range(self._ranks.count if match[3] else 0)]
                if all(piece in earlier for piece in pieces):
                    self._lasting += [*(earlier[piece] for piece in pieces), name]
                    files[int(match[2])] = name
        return dict(sorted(files.items()))

    def commit_files(self, tables: Mapping[str, str | bytes], checkpoint: bytes | None) -> list[Path]:
        """Put the new files in place, the last of `tables` last, and return the paths of all the results."""
        began, batch = time.monotonic(), self.batch
        if checkpoint and self._ranks.count == 1:
            batch.write(CHECKPOINT, checkpoint)
        elif checkpoint:
            batch.write_each(CHECKPOINT, lambda path: path.write_bytes(checkpoint))
        for name, content in tables.items():
            batch.write(name, content)
        self._open = None
        self._stack.close()
        now = time.monotonic()
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_COMMIT * (now - began))
        return [self._folder / name for name in dict.fromkeys(self._lasting + batch.names)]

    def earlier(self) -> dict[str, str]:
        """Return the names of the folder's results that are still there, by their usual names."""
        return self._ranks.first(self._earlier)

    def _earlier(self) -> dict[str, str]:
        if not self._folder.is_dir():
            return {}
        recover(self._folder)
        names = (name for name, _ in listed_files(self._folder))
        return {usual_name(Path(name)): name for name in names if (self._folder / name).is_file()}

    def checkpoint(self) -> bytes | None:
        """Return the file from which to resume, or None if the folder has no results at all."""
        with self._ranks.agreeing():
            return self._read(CHECKPOINT if self._ranks.count == 1 else rank_name(CHECKPOINT, self._ranks.index))

    def _read(self, usual: str) -> bytes | None:
        if not (earlier := self.earlier()):
            return None
        remedy = "Leave out --resume to start again, which replaces them, or choose another folder with --output."
        count = sum(name.startswith(Path(CHECKPOINT).stem) for name in earlier)
        if count not in (0, self._ranks.count):
            raise InputError(
                f"cannot resume from {self._folder}: the number of ranks with a checkpoint there is {count}",
                f"Resume on as many ranks as the run had, with its back end. {remedy}",
            )
        if usual not in earlier:
            raise InputError(f"cannot resume from {self._folder}: its results have no {usual}", remedy)
        path = self._folder / earlier[usual]
        if (path.name, checksum(path)) not in listed_files(self._folder):
            raise InputError(f"cannot resume from {self._folder}: {path.name} has been changed or damaged", remedy)
        return path.read_bytes()
