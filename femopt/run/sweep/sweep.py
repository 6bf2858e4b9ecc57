"""Sweeps, as Python users and the command line meet them."""

import hashlib
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from femopt import __version__
from femopt.case import Case
from femopt.case.variations import Combination, combinations, given_variations
from femopt.case.writer import yaml_text
from femopt.results.holding import holding
from femopt.results.sweep import SweepWriter
from femopt.results.text import json_text
from femopt.run.backend import loading, ranks_of
from femopt.run.fingerprint import files_of, fingerprint, refusal
from femopt.run.progress import Listener, Monitor
from femopt.run.solution import Solution
from femopt.run.solve import CaseSource, announcing_compilation
from femopt.run.summary import FORMAT_VERSION, Summary
from femopt.run.sweep.runs import Runs
from femopt.run.sweep.warm import Solutions

_MOST_NAMED = 10


class Sweep:
    """The `summary` that sweep.json holds, and the `solutions` of its runs. Check `summary["converged"]`.

    `solutions[i]` belongs to `summary["runs"][i]`. It is None if that run failed before it had an iterate.
    """

    def __init__(self, cases: Sequence[Combination], summary: Summary, solutions: list[Solution | None]) -> None:
        """Private: sweeps come from `femopt.sweep`."""
        self._cases = cases
        self.summary = summary
        self.solutions = solutions

    def __repr__(self) -> str:
        return f"<Sweep of {self.summary['name']!r}: {self.summary['status']}, {len(self.summary['runs'])} runs>"

    def _repr_html_(self) -> str:
        from femopt.results.notebook import sweep_card

        return sweep_card(self.summary)

    def plot(self) -> Any:
        """Return a matplotlib figure of each figure, with its error, against the parameter."""
        from femopt.results.plots import sweep_plot

        return sweep_plot(self.summary)

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the files that the case's `output` asks for, all or none, and return their paths."""
        ranks = ranks_of(self._cases[0].case)
        with ranks.led(lambda: holding(folder)), SweepWriter(Path(folder), _case_text(self._cases), ranks) as writer:
            for number, solution in enumerate(self.solutions):
                _save(writer, number, solution, self._cases[number].case)
            return writer.commit(self.summary, None, report=self._cases[0].case.output.report)


def sweep(case: CaseSource, parameters: Mapping[str, Iterable[Any]]) -> Sweep:
    """Solve a case for every combination of some keys' values. Each run starts from the nearest one before it.

    Parameters
    ----------
    case
        Anything that `solve` takes.
    parameters
        For each dotted key, such as "load" or "define.a", a list of values. A value is anything that the key takes,
        or None to remove the key. The last key changes fastest.

    Returns
    -------
    Sweep
        The `solutions`, and the `summary`, whose `runs` are the summaries of the solves, each with its `parameters`.
        A run that fails raises nothing, and the others go on, so check `summary["converged"]`.

    Raises
    ------
    InputError
        If any combination is refused. All are checked before the first solve.
    """
    with loading(case):
        cases = combinations(case, (), given_variations(parameters), "parameters")
    monitor = Monitor(None, None, catch_interrupt=False)
    runs = list(Runs(cases, monitor).solve(range(len(cases))))
    summary = _summary(cases, {run.number: run.summary for run in runs}, monitor, ended=True)
    return Sweep(cases, summary, [run.solution for run in runs])


def run_sweep(cases: Sequence[Combination], folder: Path, progress: Listener | None, resume: bool) -> Summary:
    """Write each run to a folder that is held as it ends, keep none in memory, and answer Ctrl-C with those."""
    monitor = Monitor(progress, None, catch_interrupt=True)
    with announcing_compilation(monitor), SweepWriter(folder, _case_text(cases), ranks_of(cases[0].case)) as writer:
        runs = Runs(cases, monitor)
        mark = _fingerprint(runs)
        finished: dict[int, Summary] = {}
        if resume and (content := writer.checkpoint()) is not None:
            finished, runs.warm = _read_checkpoint(content, mark, lambda: refusal(folder))
            writer.adopt(finished)
        if resume:
            monitor.tell(f"Resuming: {len(finished)} of {len(cases)} runs had converged.", notice=True)
        with monitor.deferring_interrupt():
            for run in runs.solve([number for number in range(len(cases)) if number not in finished]):
                finished[run.number] = run.summary
                _save(writer, run.number, run.solution, cases[run.number].case)
                if writer.is_due:
                    writer.commit(
                        _summary(cases, finished, monitor, ended=False), _checkpoint(mark, finished, runs.warm)
                    )
        if not finished:
            raise KeyboardInterrupt
        monitor.tell("writing the results")
        summary = _summary(cases, finished, monitor, ended=True)
        writer.commit(summary, _checkpoint(mark, finished, runs.warm), report=cases[0].case.output.report)
    return summary


def _save(writer: SweepWriter, number: int, solution: Solution | None, case: Case) -> None:
    if solution and case.output.vtk:
        writer.add(number, solution._record(case_text=""))


def _case_text(cases: Sequence[Combination]) -> str:
    """Return the first run's case. The files of the others are named too, which keeps them from being replaced."""
    varied = ", ".join(map(json.dumps, cases[0].parameters))
    files = dict.fromkeys(file for combination in cases for file in files_of(combination.case))
    further = (file for file in files if file not in files_of(cases[0].case))
    others = "".join(f"# Other runs read the {yaml_text({'file': file})}" for file in further)
    return f"# The first run of a sweep over {varied}. sweep.json has the values.\n{others}{cases[0].case.to_yaml()}"


def _fingerprint(runs: Runs) -> str:
    """The cases differ only by their parameters, and by the files that those name."""
    by_files = {(*files_of(each.case),): each.case for each in reversed(runs.combinations)}
    marks = [fingerprint(case, runs.meshes(case).requested.mesh) for case in by_files.values()]
    return hashlib.sha256(json.dumps([marks, [each.parameters for each in runs.combinations]]).encode()).hexdigest()


def _checkpoint(mark: str, finished: Mapping[int, Summary], warm: Mapping[int, Solutions]) -> bytes:
    """Runs that failed are left out, so that they are tried again."""
    converged = [summary for summary in finished.values() if summary["converged"]]
    about = np.frombuffer(json_text({"fingerprint": mark, "runs": converged}).encode(), dtype=np.uint8)
    starts = {f"start_{number}_{level}": u for number, kept in warm.items() for level, u in kept.items()}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, format_version=FORMAT_VERSION, about=about, **starts)
    return file.getvalue()


def _read_checkpoint(
    content: bytes, mark: str, refuse: Callable[[], Exception]
) -> tuple[dict[int, Summary], dict[int, Solutions]]:
    warm: dict[int, Solutions] = {}
    with np.load(io.BytesIO(content)) as arrays:
        about = json.loads(arrays["about"].tobytes())
        if about["fingerprint"] != mark:
            raise refuse()
        for name in arrays:
            if name.startswith("start_"):
                number, level = map(int, name.split("_")[1:])
                warm.setdefault(number, {})[level] = arrays[name]
    return {summary["run"]: summary for summary in about["runs"]}, warm


def _summary(cases: Sequence[Combination], finished: Mapping[int, Summary], monitor: Monitor, ended: bool) -> Summary:
    runs = [finished[number] for number in sorted(finished)]
    failed = [run["run"] for run in runs if not run["converged"]]
    if len(runs) < len(cases):
        status = "interrupted" if ended else "running"
        message = f"Not complete: {len(runs)} of {len(cases)} runs have finished. --resume goes on from there."
    elif failed:
        status = "runs_failed"
        message = f"{len(failed)} of {len(cases)} runs did not converge: {_named(failed)}."
    else:
        status, message = "converged", f"All {len(cases)} runs converged." if len(cases) > 1 else "The run converged."
    return {
        "format_version": FORMAT_VERSION,
        "femopt_version": __version__,
        "name": cases[0].case.name,
        "status": status,
        "converged": status == "converged",
        "message": message,
        "varied": list(cases[0].parameters),
        "planned_runs": len(cases),
        "runs": runs,
        "warnings": _gathered(runs, lambda run: ([] if run["converged"] else [run["message"]]) + run["warnings"]),
        "notes": _gathered(runs, lambda run: run["notes"]),
        "seconds": {"total": monitor.seconds},
    }


def _named(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return f"run{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_NAMED]))}{more}"


def _gathered(runs: list[Summary], remarks: Callable[[Summary], list[str]]) -> list[str]:
    """Say each of the runs' remarks once, with the runs that it is about."""
    about: dict[str, list[int]] = {}
    for run in runs:
        for remark in remarks(run):
            about.setdefault(remark, []).append(run["run"])
    said = [f"In {'every run' if len(some) == len(runs) > 1 else _named(some)}: {text}" for text, some in about.items()]
    more = [f"There are {len(said) - _MOST_NAMED} more, with their runs in sweep.json."] * (len(said) > _MOST_NAMED)
    return said[:_MOST_NAMED] + more
