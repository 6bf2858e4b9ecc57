"""Checking and solving the runs of a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from femopt import __version__
from femopt.case import Case
from femopt.case.settings import Solver
from femopt.case.variations import Combination, in_combination
from femopt.errors import InputError
from femopt.fem.reuse import Reuse
from femopt.mesh.mesh import Level
from femopt.run.backend import check_offered, ranks_of
from femopt.run.estimation import Effort
from femopt.run.fingerprint import check_alike
from femopt.run.nested import NestedIteration
from femopt.run.progress import Monitor, duration
from femopt.run.setup import Meshes, build_meshes, check_on_mesh, checked_problem
from femopt.run.solution import Solution
from femopt.run.solve import solve_on, solver_for
from femopt.run.summary import FORMAT_VERSION, Summary
from femopt.run.sweep.warm import ByLevel, Solutions, WarmIteration, nearest_earlier

_MESHES_KEPT = 3
# The error estimates need this many meshes beneath the case's own. With a warm start, the solver needs no more.
_COARSER_MESHES = 3


@dataclass(frozen=True, eq=False)
class _Shared:
    """What the runs on one mesh share."""

    meshes: Meshes
    reuse: dict[Level, Reuse]
    backends: dict[Solver, ByLevel] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Run:
    number: int
    summary: Summary
    solution: Solution | None
    """None if the run failed before it had an iterate."""


class Runs:
    def __init__(self, combinations: Sequence[Combination], monitor: Monitor) -> None:
        """Check every combination's mesh and data."""
        self.combinations = combinations
        self.warm: dict[int, Solutions] = {}
        """The solutions that later runs will start from."""
        self._monitor = monitor
        self._shared: dict[object, _Shared] = {}
        if len({combination.case.solver.backend for combination in combinations}) > 1:
            raise InputError("a sweep has one back end", "Make a sweep for each.", "solver.backend")
        ranks = monitor.ranks = ranks_of(combinations[0].case)
        with combinations[0].case.locating():
            check_alike([combination.case for combination in combinations], ranks)
        labels: dict[object, int] = {}
        notes = set()
        for number, combination in enumerate(combinations, start=1):
            monitor.tell(f"checking combination {number:,} of {len(combinations):,}")
            case = combination.case
            labels.setdefault(case.mesh.identity, len(labels))
            try:
                with case.locating(), ranks.guarding():
                    check_offered(case)
                    shared = self._share(case)
                    checked_problem(case, shared.meshes, shared.reuse[shared.meshes.requested])
            except InputError as error:
                raise in_combination(error, combination.parameters) from None
            for note in shared.meshes.domain.notes:
                if note not in notes:
                    notes.add(note)
                    monitor.tell(note, notice=True)
        parameters = [combination.parameters for combination in combinations]
        self._nearest = nearest_earlier(
            parameters, [labels[combination.case.mesh.identity] for combination in combinations]
        )
        self._last_use = {earlier: number for number, earlier in enumerate(self._nearest)}

    def meshes(self, case: Case) -> Meshes:
        return self._share(case).meshes

    def solve(self, numbers: Sequence[int]) -> Iterator[Run]:
        """Yield each of these runs as it ends, until an interrupt."""
        monitor = self._monitor
        began = monitor.seconds
        for done, number in enumerate(numbers):
            left = f", about {duration((monitor.seconds - began) / done * (len(numbers) - done))} left" if done else ""
            run = self._run(number, f"run {number + 1:,} of {len(self.combinations):,}{left}: ")
            # An interrupt may also have cut short the checks of a run that converged.
            if monitor.interrupted:
                return
            self.warm = {
                earlier: kept for earlier, kept in self.warm.items() if self._last_use.get(earlier, 0) > number
            }
            yield run

    def _share(self, case: Case) -> _Shared:
        with self._monitor.phase("mesh"):
            if shared := self._shared.pop(case.mesh.identity, None):
                check_on_mesh(case, shared.meshes)
            else:
                meshes = build_meshes(case)
                shared = _Shared(meshes, {level: Reuse() for level in (*meshes.coarser, meshes.requested)})
        self._shared = dict([*self._shared.items(), (case.mesh.identity, shared)][-_MESHES_KEPT:])
        return shared

    def _run(self, number: int, purpose: str) -> Run:
        case, parameters = self.combinations[number].case, self.combinations[number].parameters
        self._monitor.restart(case.solver.max_seconds, purpose)
        try:
            with case.locating(), self._monitor.ranks.guarding():
                solution = self._solve(number, case)
        except (InputError, MemoryError) as error:
            cause = " ".join(str(error).split()) if isinstance(error, InputError) else "out of memory."
            summary = {"format_version": FORMAT_VERSION, "femopt_version": __version__, "name": case.name}
            summary |= {
                "status": "failed",
                "converged": False,
                "message": f"Failed: {cause}",
                "warnings": [],
                "notes": [],
            }
            return Run(number, {"run": number, "parameters": parameters, **summary}, None)
        solution.summary = {"run": number, "parameters": parameters, **solution.summary}
        return Run(number, solution.summary, solution)

    def _solve(self, number: int, case: Case) -> Solution:
        monitor, shared = self._monitor, self._share(case)
        solver = solver_for(case, monitor)
        if case.time:
            from femopt.run.time.run import solve_steps

            nested = NestedIteration(case, shared.meshes.domain, solver)
            return solve_steps(nested, shared.meshes, save=False)
        if case.solver not in shared.backends:
            shared.backends.clear()
            shared.backends[case.solver] = ByLevel(solver.backend, list(shared.reuse))
        solver = replace(solver, backend=shared.backends[case.solver])
        nearest = self._nearest[number]
        neighbour = {} if nearest is None else self.warm.get(nearest, {})
        warm = WarmIteration(case, shared.meshes.domain, solver, shared.reuse, neighbour)
        meshes = (
            replace(shared.meshes, coarser=shared.meshes.coarser[-_COARSER_MESHES:]) if neighbour else shared.meshes
        )
        solution = solve_on(warm, meshes, Effort(one_of_many=True))
        # A run that failed hands on the start that it was given.
        kept = warm.solutions if solution.summary["converged"] else neighbour
        self.warm[number] = {level: u.copy() for level, u in kept.items()}
        return solution
