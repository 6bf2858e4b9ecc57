"""Telling whether two runs have the same case: one and the run that it resumes, or the ranks of a job."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from femopt import __version__
from femopt.case import Case
from femopt.errors import InputError
from femopt.mesh.mesh import Mesh
from femopt.ranks import Ranks
from femopt.results.indexes import with_named_files
from femopt.results.ownership import FILE_ENTRY, checksum

# Limits on the work, and the report, may change: they alter no finished step.
_FREE_TO_CHANGE = re.compile(r"^  (max_seconds|max_iterations|report): .*\n", re.MULTILINE)
_SETTINGS = re.compile(r"^(solver|output):\n(  .*\n)*", re.MULTILINE)
_BESIDE = (".h5", ".hdf5", ".hdf")


def files_of(case: Case) -> list[Path]:
    return list(filter(None, [case.mesh.file, *(entry.file for entry in case.data.values())]))


def fingerprint(case: Case, mesh: Mesh) -> str:
    """Return a hash of the case and the contents of its files, wherever they are."""
    text = _SETTINGS.sub(lambda section: _FREE_TO_CHANGE.sub("", section[0]), case.to_yaml())
    digest = hashlib.sha256()
    for file in files_of(case):
        text = text.replace(str(file), file.name)
        for path in _parts_of(file):
            with path.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    if case.mesh.shape is None:
        # A mesh file may include others.
        for values in mesh.points, mesh.cells, *mesh.point_data.values(), *mesh.cell_data.values():
            digest.update(values.tobytes())
    digest.update(text.encode(errors="backslashreplace"))
    if mesh.share.whole:
        return digest.hexdigest()
    return hashlib.sha256(b"".join(mesh.share.sum([digest.digest()]))).hexdigest()


def _parts_of(file: Path) -> list[Path]:
    return with_named_files([file, *map(file.with_suffix, _BESIDE)])


def check_alike(cases: Sequence[Case], ranks: Ranks) -> None:
    """Refuse cases or measured data that differ between the ranks, each of which would solve its part of its own."""
    if ranks.count == 1:
        return
    remedy = "Keep one copy, in a folder that all ranks see."
    if len(ranks.listed([__version__])) > 1:
        raise InputError("the ranks run different versions of femopt", remedy)
    text = FILE_ENTRY.sub("", "".join(case.to_yaml() for case in cases))
    if len(ranks.listed([hashlib.sha256(text.encode(errors="backslashreplace")).digest()])) > 1:
        raise InputError("the ranks have been given different cases", remedy)
    files = {entry.file: name for case in cases for name, entry in case.data.items() if entry.file}
    for file, name in files.items():
        sums = tuple(map(checksum, _parts_of(file)))
        # A file that cannot be read is refused by its reader, which says why.
        if len(ranks.listed([sums] if all(sums) else [])) > 1:
            raise InputError(f"{file.name} is not the same for all ranks", remedy, f"data.{name}")


def refusal(folder: Path) -> InputError:
    return InputError(
        f"cannot resume from {folder}: the case or a file that it reads has changed since",
        "Undo the change (case.yaml there has it as it was), or leave out --resume to start again.",
    )
