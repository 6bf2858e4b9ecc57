"""Replacing the results in a folder as a whole.

New files are written to a hidden staging folder. Then the old results move out, their summary first, and the new ones
move in, their summary last. So old and new files never lie side by side, and a summary vouches for a complete set. A
journal lets the moves be undone: at once after an error, or by the next run after a kill.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from femopt.errors import InputError
from femopt.notices import notify
from femopt.ranks import ALONE, Ranks
from femopt.results.holding import REMEDY, holding, refusal
from femopt.results.ownership import (
    checksum,
    listed_files,
    names_for,
    needed_by_indexes,
    rank_name,
    results_in,
    signed_case,
)
from femopt.results.unlisted import unlisted_results

_STAGING = ".femopt-staging"
_SHELF = "earlier-results"


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise InputError unless results can be written to `folder`. Nothing is left behind."""
    path = Path(folder).absolute()
    try:
        existing = next(place for place in (path, *path.parents) if os.path.lexists(place))
        if not existing.is_dir():
            raise InputError(f"cannot write results to {folder}: {existing} is not a folder", REMEDY)
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=existing) as trial:
            # The missing folders are tried too: the file system may refuse their names.
            missing = (part for part in path.relative_to(existing).parts if part != "..")
            Path(trial, *missing).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise refusal(folder, error) from error


class Batch:
    """The files that are about to replace a folder's results. The summary must be the last one added.

    With many ranks, only the first one's batch counts. The others add to it by `write_each`.
    """

    def __init__(self, folder: Path, leaving: list[str], ranks: Ranks = ALONE) -> None:
        self._folder, self._leaving = folder, set(leaving)
        self._ranks = ranks
        self._checksums: dict[str, str] = {}
        self.names: list[str] = []

    def path(self, name: str) -> Path:
        """Return where to write the file `name`. The path's own name differs if a user's file is in the way."""
        name = next(
            free for free in names_for(name) if free in self._leaving or not os.path.lexists(self._folder / free)
        )
        self.names.append(name)
        return self._folder / _STAGING / "new" / name

    def write(self, name: str, content: str | bytes) -> None:
        path = self.path(name)
        if self._ranks.index == 0:
            path.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)

    def write_each(self, name: str, write: Callable[[Path], object]) -> list[str]:
        """Let every rank write a file of its own, at the same time, and return their names."""
        ranks = self._ranks
        paths = ranks.first(lambda: [self.path(rank_name(name, rank)) for rank in range(ranks.count)])
        try:
            write(paths[ranks.index])
        except OSError as error:
            remedy = f"All ranks must see this folder. {REMEDY}"
            raise InputError(f"rank {ranks.index} {refusal(self._folder, error).problem}", remedy) from error
        self._checksums.update(ranks.gathered((paths[ranks.index].name, checksum(paths[ranks.index]))))
        return [path.name for path in paths]

    def sign(self, case_text: str, kept: dict[str, str]) -> None:
        """Add case.yaml before the summary, with the checksums of the new files and those of the `kept` ones."""
        checksums = {
            name: self._checksums.get(name) or checksum(self._folder / _STAGING / "new" / name) for name in self.names
        }
        self.write("case.yaml", signed_case(case_text, kept | checksums))
        self.names.insert(-1, self.names.pop())


@contextmanager
def replacing(folder: Path, case_text: str, keep: Collection[str] = (), ranks: Ranks = ALONE) -> Iterator[Batch]:
    """Collect new files, then put them and case.yaml in the place of femopt's files in `folder`, except `keep`.

    To add files one by one, call this for each, within `holding(folder)`, and name the earlier ones in `keep`.
    """
    with ranks.led(lambda: _replacing(folder, case_text, keep, ranks)) as led:
        batch = led or Batch(folder, [], ranks)
        yield batch
    batch.names = ranks.first(lambda: batch.names)


@contextmanager
def _replacing(folder: Path, case_text: str, keep: Collection[str], ranks: Ranks) -> Iterator[Batch]:
    try:
        with holding(folder):
            _undo(folder)
            try:
                yield from _exchange(folder, case_text, set(keep), ranks)
            finally:
                _undo(folder)
    except OSError as error:
        raise refusal(folder, error) from error


def recover(folder: Path) -> None:
    """Put back the results that a kill caught in the middle of an exchange. Hold the folder."""
    try:
        _undo(folder)
    except OSError as error:
        raise refusal(folder, error) from error


def _exchange(folder: Path, case_text: str, keep: set[str], ranks: Ranks) -> Iterator[Batch]:
    staging = folder / _STAGING
    for side in ("new", "old"):
        (staging / side).mkdir(parents=True)
    listed = listed_files(folder)
    leaving = results_in(folder, listed, case_text, keep) if listed else unlisted_results(folder, case_text, keep)
    needed = needed_by_indexes(folder, dict(listed), keep.union(leaving))
    leaving = [name for name in leaving if (folder / name).resolve() not in needed]
    batch = Batch(folder, leaving, ranks)
    yield batch
    batch.sign(case_text, {name: signature for name, signature in listed if name in keep})
    # Without checksums an edit may go unseen, so such results are put away whole and not deleted.
    shelf = _free_shelf(folder) if leaving and not listed else ""
    (staging / "journal").write_text(json.dumps([leaving, batch.names, shelf]))
    if shelf:
        (folder / shelf).mkdir()
    for source, target in _moves(folder, leaving, batch.names, shelf):
        os.replace(source, target)
    (staging / "journal").unlink()
    if shelf:
        notify(f"The results that were in {folder} had no checksums, and so were kept in {folder / shelf}.")


def _free_shelf(folder: Path) -> str:
    names = (_SHELF if number == 1 else f"{_SHELF}-{number}" for number in count(1))
    return next(name for name in names if not os.path.lexists(folder / name))


def _moves(folder: Path, leaving: list[str], arriving: list[str], shelf: str = "") -> list[tuple[Path, Path]]:
    # Only the last part of a name counts, so that a damaged journal cannot reach outside the folder.
    old, new = ([Path(name).name for name in names] for names in (leaving, arriving))
    away = folder / Path(shelf).name if Path(shelf).name.startswith(_SHELF) else folder / _STAGING / "old"
    outward = [(folder / name, away / name) for name in old]
    return outward + [(folder / _STAGING / "new" / name, folder / name) for name in new]


def _undo(folder: Path) -> None:
    """Reverse an unfinished exchange, if there is one, and remove the staging folder."""
    try:
        moves = _moves(folder, *json.loads((folder / _STAGING / "journal").read_text()))
    except (FileNotFoundError, ValueError):
        moves = []
    for source, target in reversed(moves):
        if target.is_file() and not os.path.lexists(source):
            os.replace(target, source)
    for emptied in {target.parent for _, target in moves} - {folder}:
        with suppress(OSError):
            emptied.rmdir()
    (folder / _STAGING / "journal").unlink(missing_ok=True)
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
