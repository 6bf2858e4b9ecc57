"""The figures of a solve, as summary.json holds them."""

from typing import Any

import numpy as np

from femopt import __version__
from femopt.arrays import ROUNDING, Floats
from femopt.case import Case
from femopt.fem.energy import Remarks
from femopt.fem.problem import Problem
from femopt.fem.wellposed import net_force
from femopt.optimality.summary import certificate_over
from femopt.run.backend import NOT_OFFERED
from femopt.run.error_bars import error_bars
from femopt.run.findings import Accuracy, Findings
from femopt.run.level import LevelResult

Summary = dict[str, Any]
FORMAT_VERSION = 1
_CONVERGED = {
    "mesh": "The backward error is within the tolerance that the mesh size sets: the mesh now limits the accuracy.",
    "guard": "The backward error is within the tolerance that the mesh size sets, tightened until the solver's error "
    "was well below the mesh's: the mesh now limits the accuracy.",
    "given": "The backward error is within the tolerance eps_g that the case gives.",
    "rounding": "The backward error is down to rounding error.",
}
_NOT_CONVERGED = {
    "max_iterations": "Not converged at iteration {iterations}. {remedy}",
    "max_seconds": "Not converged when the time limit came. {remedy}",
    "interrupted": "Not converged: interrupted. The results are those of the last iterate.",
    "stalled": "Not converged: the method can make no more progress. {remedy}",
    "unbounded": "There is no solution: the energy is unbounded below, because {cause}",
}
_IF_STALLED = (
    "Try another solver.method. If terms of a formula cancel, its rounding may be in the way: then give "
    "stopping.eps_g, with stopping.rule: fixed."
)
_LIMITS = {"max_iterations": "solver.max_iterations", "max_seconds": "solver.max_seconds"}
_SLIDES = (
    "Nothing holds u in place: the energy never rises as u moves up or down as a whole. So there is no minimum, or it "
    "is not unique. Give a boundary value or a bound."
)
_NOT_UNIQUE = "No force holds the solution in place, so it is not unique: a constant may be added to it."


def _message(result: LevelResult) -> str:
    verdict, problem = result.verdict, result.problem
    if result.converged:
        return _CONVERGED[verdict.reason]
    too_small = verdict.at_rounding and verdict.reason == "given"
    stuck = result.status in ("max_iterations", "max_seconds", "stalled") and not too_small
    hindrance = problem.energy.hindrance(result.u, problem.box) if stuck else None
    remedy = "stopping.eps_g is below rounding error: raise it." if too_small else _IF_STALLED
    remedy = hindrance or remedy
    if limit := _LIMITS.get(result.status):
        remedy = f"{hindrance} Otherwise raise {limit}." if hindrance else f"Raise {limit}."
    cause = problem.energy.runaway(result.u, result.start.u, problem.box)
    return _NOT_CONVERGED[result.status].format(iterations=result.iterate.iteration, remedy=remedy, cause=cause)


def _estimates(result: LevelResult, accuracy: Accuracy | None) -> tuple[Summary, Remarks]:
    estimates: Summary = dict.fromkeys(
        ("discretization", "algebraic", "relative", "l2_discretization", "l2_algebraic", "method")
    )
    if result.assessment is None:
        return estimates, Remarks()
    algebraic = result.assessment.algebraic
    estimates.update(algebraic=algebraic.energy, l2_algebraic=algebraic.l2)
    if accuracy is None:
        return estimates, Remarks()
    error = accuracy.estimate
    estimates.update(discretization=error.energy, l2_discretization=error.l2, method=error.method)
    estimates.update(relative=accuracy.relative)
    allowed = result.rule.settings.accuracy
    solver_limits = algebraic.energy > allowed * error.energy or algebraic.l2 > allowed * error.l2
    if result.converged and solver_limits and algebraic.energy > result.rounding_energy:
        cause = "stopping.eps_g" if result.verdict.reason == "given" else "Rounding error"
        return estimates, Remarks((f"{cause} limits the accuracy: the algebraic error is not well below the mesh's.",))
    return estimates, Remarks()


def _can_move(problem: Problem, u: Floats) -> bool:
    """Tell whether a part of the mesh that only bounds hold has balanced loads, and room to move one way."""
    share = problem.space.share
    for nodes in problem.floating:
        own = nodes[share.owns(nodes)]
        gaps = u[own] - problem.lower[own], problem.upper[own] - u[own]
        room = share.min(np.array([gap.min(initial=np.inf) for gap in gaps])).sum()
        if room > np.sqrt(ROUNDING) * share.largest(u) and net_force(problem.terms.load[own], share) == 0:
            return True
    return False


def summarize(
    case: Case, result: LevelResult, findings: Findings, total_cg_iterations: int, remarks: Remarks
) -> Summary:
    """Return every key of a run's summary but `seconds`. The `remarks` on its mesh come first."""
    problem, iterate, verdict = result.problem, result.iterate, result.verdict
    share = problem.space.share
    remarks += Remarks(tuple(problem.warnings))
    bars = findings.bars or error_bars(result)
    figures = bars.keys()
    if _can_move(problem, result.u):
        remarks += Remarks((_NOT_UNIQUE,))
    estimates, about_estimates = _estimates(result, findings.accuracy)
    remarks += about_estimates + findings.remarks + bars.remarks
    if result.converged:
        remarks += problem.energy.remarks(result.u, result.start.u, problem.box, estimates["relative"])
        held_by_capacity = problem.capacity is not None and share.any(problem.capacity)
        if not held_by_capacity and problem.energy.slides(result.u, result.start.u, problem.box):
            remarks += Remarks((_SLIDES,))
    return {
        "format_version": FORMAT_VERSION,
        "femopt_version": __version__,
        "name": case.name,
        "problem": case.problem,
        "dimension": problem.space.dimension,
        "method": case.solver.method,
        "preconditioner": result.preconditioner,
        "rule": result.rule.settings.rule,
        "status": result.status,
        "converged": result.converged,
        "message": _message(result),
        **figures,
        "nodes": problem.space.total_nodes,
        "cells": problem.space.total_cells,
        "unknowns": problem.space.total_nodes - share.sum(int(share.owns(problem.dirichlet).sum())),
        "h": problem.space.spacing,
        "eps_g": verdict.eps_g,
        "eps_lu": verdict.eps_lu,
        "backward_error": verdict.error,
        "threshold": result.rule.settings.threshold,
        "iterations": iterate.iteration,
        "cg_iterations": iterate.cg_iterations,
        "total_cg_iterations": total_cg_iterations,
        "evaluations": result.evaluations,
        **({"errors": findings.errors} if findings.errors else {}),
        "estimates": estimates,
        "guarantee": findings.guarantee and findings.guarantee.summary(),
        "optimality": certificate_over(
            share, *(v[share.nodes] for v in (iterate.x, iterate.gradient, problem.lower, problem.upper))
        ),
        **({} if share.whole else {"ranks": share.count, "not_offered": list(NOT_OFFERED)}),
        "warnings": list(remarks.warnings),
        "notes": list(remarks.notes),
    }
