"""VTK's files that only name others: the .pvtu of a solution in pieces, and the .pvd of a series."""

import os
import re
from collections.abc import Iterable
from html import unescape
from pathlib import Path

_OPENING = re.compile(rb"""<VTKFile[^>]*\stype=["'](P[A-Z]\w+|Collection)["']""")
_NAMED = re.compile(r"""\s(?:Source|file)=(["'])(.*?)\1""")
_HEAD_BYTES = 1024


def index_text(path: Path) -> str:
    """Return the text of an index, whatever its name, and nothing for any other file."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            return (head + file.read()).decode(errors="replace") if _OPENING.search(head) else ""
    except OSError:
        return ""


def with_named_files(paths: Iterable[Path]) -> list[Path]:
    """Return the real paths of some files, and of all those that they name."""
    found: dict[Path, None] = {}
    waiting = list(paths)[::-1]
    while waiting:
        path = waiting.pop()
        if os.path.isfile(path) and (real := path.resolve()) not in found:
            found[real] = None
            waiting += [path.parent / unescape(name) for _, name in _NAMED.findall(index_text(path))]
    return list(found)
