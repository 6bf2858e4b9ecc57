"""Running a case with steps in time, into memory or into a folder."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from femopt.case import Case
from femopt.errors import InputError
from femopt.fem.reuse import Reuse
from femopt.results.record import Frame, Series
from femopt.results.series import SeriesWriter
from femopt.run.fingerprint import fingerprint, refusal
from femopt.run.nested import NestedIteration
from femopt.run.progress import Listener, Monitor
from femopt.run.setup import Meshes
from femopt.run.solution import Solution, point_fields
from femopt.run.solve import opened
from femopt.run.time.checkpoint import Checkpoint
from femopt.run.time.companions import OWN
from femopt.run.time.evolution import HALTS, Evolution, Stage
from femopt.run.time.grid import Grid
from femopt.run.time.series import Frames
from femopt.run.time.summary import summarize_steps


def solve_steps(nested: NestedIteration, meshes: Meshes, grid: Grid | None = None, save: bool = True) -> Solution:
    """Take all steps of the case's own grid, or of another. The solution keeps the saved ones if asked to."""
    assert nested.case.time
    evolution = Evolution(nested, meshes, grid or Grid.of(nested.case.time), Reuse())
    frames = Frames()

    def keep(stage: Stage) -> None:
        if save and stage.saved and nested.case.output.vtk:
            frames.add(_frame(stage))

    return _evolve(evolution, evolution.stages(evolution.beginning), keep, frames)


def run_steps(case: Case, folder: Path, progress: Listener | None, resume: bool) -> tuple[Solution, list[Path]]:
    """Write the steps to a folder that is held as they finish, and answer Ctrl-C with those. Return the files too."""
    assert case.time
    monitor = Monitor(progress, case.solver.max_seconds, catch_interrupt=True)
    with (
        opened(case, monitor) as (meshes, nested),
        SeriesWriter(folder, case.to_yaml(), meshes.requested.mesh) as writer,
    ):
        mark = fingerprint(case, meshes.requested.mesh)
        evolution = Evolution(nested, meshes, Grid.of(case.time), Reuse())
        latest = (_resumed(evolution, writer, folder, mark) if resume else None) or evolution.beginning

        def progress_so_far() -> tuple[Series, bytes]:
            done = latest.states[OWN].step
            columns = {name: values[:done] for name, values in latest.table.columns().items()}
            return Series(columns), latest.to_bytes(mark, done)

        def keep(stage: Stage) -> None:
            nonlocal latest
            with monitor.ranks.agreeing():
                if stage.saved and case.output.vtk:
                    writer.add(_frame(stage))
                # The last step is never a checkpoint, so that a run that is resumed always has a step to summarise.
                if stage.number < evolution.grid.steps:
                    latest = stage.checkpoint
                    if writer.is_due:
                        writer.commit(*progress_so_far())

        def stages() -> Iterator[Stage]:
            """A step that is refused costs none of those before it. A failure to write does not pass through here."""
            try:
                with monitor.ranks.agreeing():
                    yield from evolution.stages(latest)
            except InputError as error:
                if done := latest.states[OWN].step:
                    writer.commit(*progress_so_far())
                    error.remedy += f" The {done} steps before it are in {folder}."
                raise

        with monitor.deferring_interrupt():
            solution = _evolve(evolution, stages(), keep, Frames())
        monitor.tell("writing the results")
        files = writer.finish(solution._record(), progress_so_far()[1], case.output.vtk, case.output.report)
    return solution, files


def _resumed(evolution: Evolution, writer: SeriesWriter, folder: Path, mark: str) -> Checkpoint | None:
    monitor, grid = evolution.nested.monitor, evolution.grid
    if (content := writer.checkpoint()) is None:
        monitor.tell(f"There are no finished steps in {folder}, so the run starts from the beginning.", notice=True)
        return None
    if (checkpoint := Checkpoint.from_bytes(content, mark)) is None:
        raise refusal(folder)
    done = checkpoint.states[OWN].step
    writer.adopt(done, grid.time)
    monitor.tell(f"Resuming after step {done} of {grid.steps}.", notice=True)
    # With less memory than before, a companion may be missing.
    states = {key: state for key, state in checkpoint.states.items() if key in evolution.companions.marches}
    return replace(checkpoint, states=states)


def _evolve(evolution: Evolution, stages: Iterable[Stage], keep: Callable[[Stage], None], frames: Frames) -> Solution:
    """Hand each finished step to `keep`. Return the last of them, or the step that did not converge."""
    last = None
    for stage in stages:
        status = stage.step.result.status
        if status == "converged":
            keep(stage)
        last = last if last and status in HALTS else stage
    assert last
    monitor = evolution.nested.monitor
    with monitor.phase("summary"):
        summary = summarize_steps(evolution, last, status)
    result = replace(last.step.result, figures=last.figures)
    history = [{"level": 0, **row} for row in result.history]
    series = Series(last.checkpoint.table.columns(), frames)
    return Solution(evolution.nested.case, result, summary | {"seconds": monitor.lap()}, history, None, series)


def _frame(stage: Stage) -> Frame:
    step = stage.step
    fields = point_fields(step.problem, step.result.u, stage.figures.contact)
    figures = {"converged": True, "energy": stage.figures.values["energy"], "backward_error": step.result.verdict.error}
    return Frame(stage.number, step.t, fields, figures)
