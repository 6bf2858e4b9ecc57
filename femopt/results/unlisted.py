"""Recognising results that have no checksums: those of the first release, or of a folder without its case.yaml.

A file counts if the summary beside it calls for its name, and nothing shows an edit. That is no proof, so the caller
moves these files and never deletes them.
"""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from femopt.results.ownership import MARK, candidates, rank_name, read_text, unedited_case, usual_name
from femopt.results.text import HISTORY_COLUMNS, STUDY_COLUMNS, csv_text, json_text

_COMMON = {"free_boundary.vtp", "report.html", "surface.png", "contact.png"}
_OF_RUN = {"summary.json", "history.csv", "convergence.png"}
_OF_STUDY = {"study.json", "study.csv", "study.pvd", "errors.png", "audit.png", "meshes.png"}
_ENDINGS = {".html": b"</html>\n", ".png": b"IEND\xaeB`\x82"}
_HEAD_BYTES = 1 << 16


def unlisted_results(folder: Path, case_text: str, keep: Collection[str]) -> list[str]:
    """Return the names of the files in `folder` that seem to be femopt's, with the summary first."""
    files = candidates(folder, case_text, keep)
    for path in sorted(files, key=lambda path: -len(path.name)):
        if usual_name(path) in ("summary.json", "study.json") and (summary := _summary(path)):
            expected = _expected(summary)
            found = [file.name for file in files if usual_name(file) in expected and _seems_unedited(file, summary)]
            return sorted(found, key=lambda name: not name.endswith(".json")) + unedited_case(folder)
    return []


def _summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(read_text(path))
    except ValueError:
        return {}
    return summary if isinstance(summary, dict) and "femopt_version" in summary else {}


def _levels(summary: dict[str, Any]) -> list[dict[str, Any]]:
    levels = summary.get("levels")
    return [level for level in levels if isinstance(level, dict)] if isinstance(levels, list) else []


def _expected(summary: dict[str, Any]) -> set[str]:
    if "levels" not in summary:
        return _COMMON | _OF_RUN | _solution_files("solution", summary)
    levels = (_solution_files(f"level_{number:02d}", level) for number, level in enumerate(_levels(summary)))
    return _COMMON.union(_OF_STUDY, *levels)


def _solution_files(stem: str, summary: dict[str, Any]) -> set[str]:
    if not isinstance(ranks := summary.get("ranks"), int):
        return {f"{stem}.vtu"}
    return {f"{stem}.pvtu", *(rank_name(f"{stem}.vtu", rank) for rank in range(ranks))}


def _seems_unedited(path: Path, summary: dict[str, Any]) -> bool:
    name = usual_name(path)
    if path.suffix == ".json":
        return read_text(path) == json_text(summary)
    if name == "study.csv":
        return read_text(path) == csv_text(_levels(summary), STUDY_COLUMNS)
    if name == "history.csv":
        return _is_history(read_text(path), summary)
    head, tail = _ends(path)
    if path.suffix == ".vtu" and "_rank" not in name:
        level = summary if name == "solution.vtu" else _levels(summary)[int(re.sub(r"\D", "", name))]
        if f'NumberOfPoints="{level.get("nodes")}"'.encode() not in head:
            return False
    return MARK.encode() in head and tail.endswith(_ENDINGS.get(path.suffix, b"</VTKFile>\n"))


def _is_history(text: str, summary: dict[str, Any]) -> bool:
    """Tell whether this is a table of numbers, counted up on each mesh, and ending with the summary's iterate."""
    header, *lines = text.split("\n")
    columns = header.split(",")
    if tuple(columns[: len(HISTORY_COLUMNS)]) != HISTORY_COLUMNS or lines[-1:] != [""] or "\r" in text:
        return False
    if not all(re.fullmatch(rf"[-+.e\d]*(,[-+.e\d]*){{{len(columns) - 1}}}", line) for line in lines[:-1]):
        return False
    rows = [dict(zip(columns, line.split(","), strict=True)) for line in lines[:-1]]
    expected = -1
    for row in rows:
        expected = 0 if row["iteration"] == "0" else expected + 1
        if row["iteration"] != str(expected):
            return False
    return expected == summary.get("iterations")


def _ends(path: Path) -> tuple[bytes, bytes]:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(max(path.stat().st_size - _HEAD_BYTES, 0))
            return head, file.read()
    except OSError:
        return b"", b""
