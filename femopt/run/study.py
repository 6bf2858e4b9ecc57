"""Solving a case on finer and finer meshes."""

from collections.abc import Callable
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from femopt import __version__
from femopt.case import Case, load_case
from femopt.mesh.domain import Domain
from femopt.results.holding import holding
from femopt.results.study import StudyWriter
from femopt.run.backend import check_offered, loading, ranks_of
from femopt.run.convergence import extrapolate, extrapolate_figures, judge_orders
from femopt.run.memory import Budget
from femopt.run.plan import Plan
from femopt.run.progress import Listener, Monitor
from femopt.run.refinement import Refinement
from femopt.run.solution import Solution
from femopt.run.solve import CaseSource, opened
from femopt.run.summary import FORMAT_VERSION, Summary

_POLYGON = (
    "The mesh's polygonal boundary stays fixed under refinement, so the levels converge to the solution on that "
    "polygon, not on a curved domain that it may stand for."
)


class Study:
    """The `summary` that study.json holds, and the `solutions` on its levels. Check `summary["converged"]`."""

    def __init__(self, case: Case, summary: Summary, solutions: list[Solution]) -> None:
        """Private: studies come from `femopt.study`."""
        self._case, self.summary, self.solutions = case, summary, solutions

    def __repr__(self) -> str:
        return f"<Study of {self._case.name!r}: {self.summary['status']}, {len(self.summary['levels'])} levels>"

    def _repr_html_(self) -> str:
        from femopt.results.notebook import study_card

        return study_card(self.summary)

    def plot(self) -> Any:
        """Return a matplotlib figure of the errors against the number of nodes."""
        from femopt.results.plots import study_plot

        return study_plot(self.summary)

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the files that the case's `output` asks for, and return their paths."""
        writer = _writer(self._case, Path(folder))
        with ranks_of(self._case).led(lambda: holding(folder)):
            for count, solution in enumerate(self.solutions, start=1):
                writer.add(solution._record(), self.summary | {"levels": self.summary["levels"][:count]})
            return writer.finish(self.summary)


def study(
    case: CaseSource, levels: int | None = None, *,
    adaptive: bool = False, tolerance: float | None = None, max_nodes: int | None = None, audit: bool = False,
    quantity: str | None = None,
) -> Study:  # fmt: skip
    """Solve on finer and finer meshes, the first being the case's own.

    Parameters
    ----------
    case
        Anything that `solve` takes.
    levels
        The most meshes to solve on. It is 4 if no other argument would end the study.
    adaptive
        Refine only the cells with the largest errors, and not all of them.
    tolerance
        Stop once the relative error in the energy norm is at most this.
    max_nodes
        Stop before a mesh would have more nodes than this.
    audit
        Solve each level again down to rounding error, to measure what the stopping rule left.
    quantity
        The figure whose relative error the `tolerance` tests, in place of the energy norm: a name under the case's
        `quantities`, or `energy`, `contact.force` or `contact.area`.

    Returns
    -------
    Study
        The `solutions` on the levels, and the `summary`, which has the observed orders and says why the study ended.
        A tolerance that is not reached raises nothing, so check `summary["converged"]`.

    Raises
    ------
    InputError
        If the case or an argument is refused.
    """
    with loading(case):
        loaded = load_case(case)
    solutions: list[Solution] = []
    monitor = Monitor(None, loaded.solver.max_seconds, catch_interrupt=False)
    plan = Plan(levels, adaptive, tolerance, max_nodes, audit, quantity)
    summary = _conduct(loaded, plan, monitor, lambda solution, _: solutions.append(solution))
    return Study(loaded, summary, solutions)


def run_study(case: Case, *, output: Path, progress: Listener | None, **plan: Any) -> Study:
    """Write each level to `output` as it finishes, keep none in memory, and answer Ctrl-C with those finished."""
    writer = _writer(case, output)
    monitor = Monitor(progress, case.solver.max_seconds, catch_interrupt=True)
    summary = _conduct(case, Plan(**plan), monitor, lambda solution, so_far: writer.add(solution._record(), so_far))
    writer.finish(summary)
    return Study(case, summary, [])


def _writer(case: Case, folder: Path) -> StudyWriter:
    return StudyWriter(folder, vtk=case.output.vtk, report=case.output.report, ranks=ranks_of(case))


def _conduct(case: Case, plan: Plan, monitor: Monitor, keep: Callable[[Solution, Summary], object]) -> Summary:
    """Hand each level's solution to `keep`, with the study's summary so far. Return the last summary."""
    levels: list[Summary] = []
    plan.figure_of(case)
    with case.locating():
        check_offered(case, plan.adaptive)
    with opened(case, monitor) as (meshes, nested):
        budget = Budget(case, meshes.domain.dimension, plan.adaptive, plan.thorough)
        refinement: Any = Refinement
        if case.time:
            from femopt.run.time.refinement import TimeRefinement

            refinement = TimeRefinement
        with closing(refinement(nested, plan, budget).solutions(meshes)) as solutions:
            while True:
                try:
                    solution = next(solutions)
                except StopIteration as end:
                    return _summary(case, plan, meshes.domain, levels, end.value, monitor.seconds)
                levels.append(solution.summary)
                if not plan.adaptive:
                    solution.summary["extrapolated"] = extrapolate_figures(levels)
                keep(solution, _summary(case, plan, meshes.domain, levels, None, monitor.seconds))
                del solution


def _summary(
    case: Case, plan: Plan, domain: Domain, levels: list[Summary], stopped_by: str | None, seconds: float
) -> Summary:
    status, message = plan.verdict(stopped_by, levels[-1], plan.figure_of(case))
    warnings = list(levels[-1]["warnings"])
    notes = list(levels[-1]["notes"])
    converged = [level for level in levels if level["converged"]]
    if plan.audit:
        unaudited = [level["level"] for level in converged if "audit" not in level]
        warnings += [f"Level {number} has no audit: its second solve did not converge." for number in unaudited]
    energy = None
    if converged and not plan.adaptive:
        judge_orders(converged, warnings, notes)
        energy = extrapolate(converged, warnings)
    if domain.polygonal and domain.dimension > 1:
        notes.append(_POLYGON)
    return {
        "format_version": FORMAT_VERSION,
        "femopt_version": __version__,
        "name": case.name,
        "status": status,
        "converged": status == "converged",
        "message": message,
        "stopped_by": stopped_by,
        "adaptive": bool(plan.adaptive),
        "tolerance": plan.tolerance and float(plan.tolerance),
        "quantity": plan.quantity,
        "levels": list(levels),
        "extrapolated_energy": energy,
        "extrapolated": levels[-1].get("extrapolated", {}),
        "warnings": warnings,
        "notes": notes,
        "seconds": {"total": seconds},
    }
