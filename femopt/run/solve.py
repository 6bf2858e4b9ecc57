"""Solving a case on its own mesh."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from os import PathLike
from typing import Any

from femopt.case import Case, load_case
from femopt.compiled import announcing
from femopt.fem.energy import Remarks
from femopt.run.backend import backend_of, check_offered, loading, ranks_of
from femopt.run.estimation import Effort
from femopt.run.findings import Findings, examine
from femopt.run.fingerprint import check_alike
from femopt.run.level import LevelResult, LevelSolver
from femopt.run.nested import NestedIteration, Solved
from femopt.run.progress import Listener, Monitor
from femopt.run.setup import Meshes, build_meshes
from femopt.run.solution import Solution
from femopt.run.summary import Summary, summarize

CaseSource = Case | Mapping[str, Any] | str | PathLike[str]


def solve(case: CaseSource) -> Solution:
    """Solve a case on its own mesh.

    Parameters
    ----------
    case
        The path of a case file, the name of a bundled case, a mapping with the keys of a case file, or a `Case`.

    Returns
    -------
    Solution
        The nodal values `u`, their `mesh`, `basis` and `fields`, and the `summary` of the run. Nothing is written
        until its `write` is called. A run that does not converge returns its last iterate, so check
        `summary["converged"]` and `summary["warnings"]`. With `time`, it is the last step, and `series` has a row for
        every step.

    Raises
    ------
    InputError
        If the case, its mesh or its data is refused. The error names the file, the line and the key.

    References
    ----------
    The stopping test is that of Gratton, Mouffe and Toint, "Stopping rules and backward error analysis for
    bound-constrained optimization", Numer. Math. 119 (2011).
    """
    with loading(case):
        loaded = load_case(case)
    return _solve(loaded, None, catch_interrupt=False)


def solve_interruptibly(case: Case, progress: Listener | None) -> Solution:
    """Solve, and answer Ctrl-C with the last iterate."""
    return _solve(case, progress, catch_interrupt=True)


def _solve(case: Case, progress: Listener | None, catch_interrupt: bool) -> Solution:
    monitor = Monitor(progress, case.solver.max_seconds, catch_interrupt)
    with opened(case, monitor) as (meshes, nested):
        if case.time:
            from femopt.run.time.run import solve_steps

            return solve_steps(nested, meshes)
        return solve_on(nested, meshes, Effort())


def solve_on(nested: NestedIteration, meshes: Meshes, effort: Effort) -> Solution:
    problem = nested.discretize(meshes.requested)
    with nested.monitor.deferring_interrupt():
        result, solved = nested.solve(meshes.requested, problem, nested.approach(meshes.coarser))
        _, summary = conclude(nested, result, solved, effort)
    return Solution(nested.case, result, summary, solved.history)


def announcing_compilation(monitor: Monitor) -> AbstractContextManager[None]:
    notice = "Compiling the solver for this kind of problem. That takes some seconds, and only once."
    return announcing(lambda: monitor.tell(notice, notice=True))


@contextmanager
def opened(case: Case, monitor: Monitor) -> Iterator[tuple[Meshes, NestedIteration]]:
    """Build the meshes. Within the block, errors name the case's file and line, and compiling is announced."""
    monitor.ranks = ranks_of(case)
    with case.locating(), monitor.ranks.guarding(), announcing_compilation(monitor):
        check_alike([case], monitor.ranks)
        check_offered(case)
        with monitor.phase("mesh"):
            meshes = build_meshes(case)
        for note in meshes.domain.notes:
            monitor.tell(note, notice=True)
        yield meshes, NestedIteration(case, meshes.domain, solver_for(case, monitor))


def solver_for(case: Case, monitor: Monitor) -> LevelSolver:
    return LevelSolver(backend_of(case.solver, monitor.check), case.solver, monitor)


def conclude(
    nested: NestedIteration, result: LevelResult, solved: Solved, effort: Effort,
    tolerance: float | None = None, key: str | None = None,
) -> tuple[Findings, Summary]:  # fmt: skip
    """Examine and summarise a solve, with the time spent since the last one."""
    with nested.monitor.phase("summary"):
        findings = examine(nested, result, effort, tolerance, key)
        about_mesh = Remarks(tuple(nested.domain.warnings), tuple(nested.domain.notes))
        summary = summarize(nested.case, result, findings, solved.cg_iterations, about_mesh)
    return findings, summary | {"seconds": nested.monitor.lap()}
