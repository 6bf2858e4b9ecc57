"""Telling femopt's result files from the user's own.

The resolved case ends with comments that list the name and checksum of each file written with it. A file is femopt's
only while both still match. So a folder needs no hidden index, and may be copied or moved freely.
"""

import re
import zlib
from collections.abc import Collection, Iterator, Mapping
from itertools import count
from pathlib import Path

from femopt.results.indexes import index_text, with_named_files

MARK = "Written by femopt"
FILE_ENTRY = re.compile(r"^(?: +|# Other runs read the )file: ([^!].*)$", re.MULTILINE)
"""A line of a resolved case that names one of its files, or else a formula called `file`."""

_ASIDE = re.compile(r"\.femopt\d*")
_LISTED = re.compile(r"^# result ([0-9a-f]{8}-\d+) ([\w.-]+)\r?$", re.MULTILINE)
_BLOCK_BYTES = 1 << 20


def checksum(path: Path) -> str:
    """Return a file's CRC-32 and its size, or nothing if it cannot be read."""
    crc = 0
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                crc = zlib.crc32(block, crc)
            return f"{crc:08x}-{file.tell()}"
    except OSError:
        return ""


def signed_case(text: str, checksums: Mapping[str, str]) -> str:
    """Append comments to a resolved case: the checksums of its results, and then its own."""
    listing = "".join(f"# result {signature} {name}\n" for name, signature in checksums.items())
    return _signed(text.rstrip("\n") + "\n" + listing)


def listed_files(folder: Path) -> list[tuple[str, str]]:
    """Return the names and checksums that the resolved cases in `folder` list, edited or not, the latest last."""
    return [entry for listing in listings(folder) for entry in listing.items()]


def listings(folder: Path) -> list[dict[str, str]]:
    """Return the checksums by name, for each resolved case."""
    return [{name: signature for signature, name in _LISTED.findall(read_text(path))} for path in _cases(folder)]


def results_in(folder: Path, listed: list[tuple[str, str]], case_text: str, keep: Collection[str]) -> list[str]:
    """Return the names of femopt's files in `folder`, other than those to `keep`, with the summary first."""
    names, pairs = {name for name, _ in listed}, set(listed)
    files = [path for path in candidates(folder, case_text, keep) if path.name in names]
    results = [path.name for path in files if (path.name, checksum(path)) in pairs]
    # A resolved case with none of its results beside it is the user's own copy.
    cases = unedited_case(folder) if any((folder / name).exists() for name in names) else []
    return sorted(results, key=lambda name: not name.endswith(".json")) + cases


def candidates(folder: Path, case_text: str, keep: Collection[str]) -> list[Path]:
    """Return the files that may be replaced if they are femopt's. A link, or one that the case reads, is the user's."""
    files = (path for path in sorted(folder.iterdir()) if path.name not in keep)
    inputs = _inputs(case_text)
    return [path for path in files if path.is_file() and not path.is_symlink() and path.resolve() not in inputs]


def needed_by_indexes(folder: Path, listed: Collection[str], ours: Collection[str]) -> set[Path]:
    """Return the files named by an index that femopt wrote, and that the user has since renamed, copied or edited.

    If they were replaced, it would show another run's data as its own. The user's own .pvd may follow the runs.
    """
    others = (path for path in folder.iterdir() if path.name not in ours and not path.is_symlink())
    texts = {path: index_text(path) for path in others}
    signs = MARK, "PUnstructuredGrid"
    taken = (path for path, text in texts.items() if path.name in listed or any(sign in text for sign in signs))
    return set(with_named_files(taken))


def unedited_case(folder: Path) -> list[str]:
    """Return the name of the latest resolved case that is as it was written, if there is one.

    An earlier one is the user's, since the later one had to step aside for it.
    """
    texts = {path.name: read_text(path) for path in _cases(folder) if not path.is_symlink()}
    return [name for name, text in texts.items() if text == _signed(text.rstrip("\n").rpartition("\n")[0] + "\n")][-1:]


def rank_name(name: str, rank: int) -> str:
    return f"{Path(name).stem}_rank{rank:04d}{Path(name).suffix}"


def names_for(usual: str) -> Iterator[str]:
    """Yield a result's usual name, and then those that it gets if the user has taken the ones before."""
    yield usual
    for number in count(1):
        yield f"{Path(usual).stem}.femopt{number if number > 1 else ''}{Path(usual).suffix}"


def usual_name(path: Path) -> str:
    return _ASIDE.sub("", path.name)


def read_text(path: Path) -> str:
    try:
        return path.read_bytes().decode(errors="replace")
    except OSError:
        return ""


def _signed(text: str) -> str:
    crc = zlib.crc32(text.encode(errors="backslashreplace"))
    return f"{text}# {MARK} (checksum {crc:08x}). The next run replaces this file, unless you edit it.\n"


def _cases(folder: Path) -> list[Path]:
    found = (path for path in folder.iterdir() if usual_name(path) == "case.yaml" and path.is_file())
    return sorted(found, key=lambda path: (len(path.name), path.name))


def _inputs(case_text: str) -> set[Path]:
    """Return the real paths of the files that a resolved case reads, also through a link or an index."""
    from ruamel.yaml import YAML

    names = (YAML(typ="safe", pure=True).load(scalar) for scalar in FILE_ENTRY.findall(case_text))
    return set(with_named_files(Path(name) for name in names if isinstance(name, str)))
