"""Results that grow while a run goes on, and that a later run may take over."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from femopt.errors import InputError
from femopt.notices import notify
from femopt.ranks import ALONE, Ranks
from femopt.results.folder import Batch, recover, replacing
from femopt.results.ownership import checksum, listings, rank_name, usual_name
from femopt.results.pieces import add_solution
from femopt.results.record import Record

CHECKPOINT = "checkpoint.npz"
# A kill loses the work since the last commit. Commits are this far apart, or further if they take long.
_LEAST_SECONDS = 0.25
_WORK_PER_COMMIT = 20


def _is_checkpoint(name: str) -> bool:
    return name.startswith(Path(CHECKPOINT).stem)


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
        earlier, ranks = self._earlier(), self._ranks
        files, lost = {}, []
        for usual, (name, _) in earlier.items():
            if (match := re.fullmatch(rf"({prefix}_(\d+))\.(p?)vtu", usual)) and wanted(int(match[2])):
                pieces = [rank_name(f"{match[1]}.vtu", rank) for rank in range(ranks.count if match[3] else 0)]
                own = [usual, *pieces[ranks.index : ranks.index + 1]]
                if ranks.all([part in earlier and self._is_intact(*earlier[part]) for part in own]):
                    self._lasting += [*(earlier[piece][0] for piece in pieces), name]
                    files[int(match[2])] = name
                else:
                    lost.append(name)
        if lost and ranks.index == 0:
            more = f", and so are {len(lost) - 1} more" if len(lost) > 1 else ""
            notify(f"{lost[0]} is missing or changed, in whole or in part. It is left out of the .pvd{more}.")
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

    def _earlier(self) -> dict[str, tuple[str, str]]:
        """Return the names and checksums of the results that go with the folder's checkpoint, by their usual names."""

        def resumable(listing: dict[str, str]) -> bool:
            return any(self._is_intact(name, listing[name]) for name in listing if _is_checkpoint(name))

        def find() -> dict[str, tuple[str, str]]:
            if not self._folder.is_dir():
                return {}
            recover(self._folder)
            # A resolved case that the user has edited still lists the files of its own, older run.
            present = [some for some in listings(self._folder) if any((self._folder / name).is_file() for name in some)]
            latest: dict[str, str] = max(reversed(present), key=resumable, default={})
            return {usual_name(Path(name)): (name, signature) for name, signature in latest.items()}

        return self._ranks.first(find)

    def _is_intact(self, name: str, signature: str) -> bool:
        return checksum(self._folder / name) == signature

    def checkpoint(self) -> bytes | None:
        """Return the file from which to resume, or None if the folder has no results at all."""
        with self._ranks.agreeing():
            return self._read(CHECKPOINT if self._ranks.count == 1 else rank_name(CHECKPOINT, self._ranks.index))

    def _read(self, usual: str) -> bytes | None:
        if not (earlier := self._earlier()):
            return None
        remedy = "Leave out --resume to start again, which replaces them, or choose another folder with --output."
        count = sum(map(_is_checkpoint, earlier))
        if count not in (0, self._ranks.count):
            raise InputError(
                f"cannot resume from {self._folder}: the number of ranks with a checkpoint there is {count}",
                f"Resume on as many ranks as the run had, with its back end. {remedy}",
            )
        if usual not in earlier or not (self._folder / earlier[usual][0]).is_file():
            raise InputError(f"cannot resume from {self._folder}: its results have no {usual}", remedy)
        path = self._folder / earlier[usual][0]
        if not self._is_intact(*earlier[usual]):
            raise InputError(f"cannot resume from {self._folder}: {path.name} has been changed or damaged", remedy)
        return path.read_bytes()
