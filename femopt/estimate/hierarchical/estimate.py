"""A local estimate of the discretization error that knows about contact: the hierarchical one.

The residual is tested with the quadratic bubble of every edge, and the correction that it asks for is held between the
bounds at the edge's midpoint. So a load that rests on the obstacle counts for nothing, while the interpolation errors
of the obstacle and the boundary values count in full. The size of the correction needs no unknown constant.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femopt.arrays import Floats, Mask
from femopt.compiled.products import dot
from femopt.estimate.hierarchical.bubble_solver import minimise
from femopt.estimate.hierarchical.defect import DefectMatrix
from femopt.estimate.hierarchical.edges import Edges
from femopt.estimate.hierarchical.linearize import bubble_residual, norm_matrix, tangent_matrix
from femopt.estimate.hierarchical.oscillation import Missed, Oscillation
from femopt.estimate.norms import Norms
from femopt.estimate.quadratic import mean_squares
from femopt.estimate.recovery import recovery_squares
from femopt.fem.chunks import in_chunks
from femopt.fem.field import SampledField
from femopt.fem.problem import Problem
from femopt.fem.simplex import centroid
from femopt.fem.sites import marks

# The nodal part counts as found once a round changes it by less than this part of itself.
_NODAL_DOUBT = 0.2
_MOST_ROUNDS = 8
# A few cycles give the size of a displacement. Its far field, under forces that nearly cancel, takes some more.
_ROUGHLY = 0.25
_CLOSELY = 0.02


@dataclass(frozen=True, eq=False)
class Inverse:
    """A few multigrid cycles that stand in for the inverse of the solver's matrix K."""

    on: Callable[[Mask, Floats, float], Floats]
    """Applies it on some nodes, to forces that are 0 elsewhere, until the residual has fallen by a factor.

    It overwrites the forces.
    """
    unknown: Mask
    unbound: Mask
    """The unknown nodes at which no obstacle carries the force."""

    def respond(self, forces: Floats) -> Floats:
        """Return the displacement of all the unknown nodes, under the forces that no obstacle carries."""
        return self.on(self.unknown, forces * self.unbound, _ROUGHLY)

    def respond_in_contact(self, forces: Floats) -> Floats:
        """Return the displacement under small forces, which leave the nodes in contact where they are."""
        return self.on(self.unbound, forces * self.unbound, _ROUGHLY)


@dataclass(frozen=True, eq=False)
class LocalEstimate:
    smooth: Norms
    """The norms of the quadratic correction."""
    squares: Floats
    """Each cell's part of the squared estimate in the energy norm, with the data that the correction misses."""
    gains: Floats
    """The same in the norm of the Hessian: twice the energy that refining the cell would gain."""
    l2: float
    """The estimate in L², also with that data."""
    solved: bool
    """False where the correction was not found, as on very stretched cells."""
    energy: float
    """The root of the sum of the `squares`."""


def _edge_bounds(problem: Problem, edges: Edges) -> tuple[Floats, Floats]:
    """Return the bounds at the midpoints."""
    sampler = problem.sampler
    middle = centroid(1)
    low = SampledField(sampler, "lower", edges.sites).at(middle)
    high = SampledField(sampler, "upper", edges.sites).at(middle)
    for part in problem.parts:
        if not part.is_flux:
            numbers = np.unique(edges.of(part.simplices))
            numbers = numbers[marks(problem.space.size, part.nodes)[edges.ends[numbers]].all(axis=1)]
            low[numbers] = high[numbers] = sampler.evaluate(part.formula, part.key, edges.ends[numbers], middle)[0]
    return np.minimum(low, high), high


def _nodal_response(tangent: DefectMatrix, inverse: Inverse, free: Mask, correction: Floats) -> Floats:
    """Return the move of the free nodes that balances the forces of a correction."""
    forces = -tangent.product(correction)[: len(free)] * free
    step = inverse.on(free, forces.copy(), _CLOSELY)
    # The solver's matrix may be softer than the tangent.
    share = tangent.space.share
    curvature = share.dot(step, tangent.product(np.pad(step, (0, tangent.size - len(step))))[: len(free)])
    return step * (share.dot(step, forces) / curvature if curvature > 0 else 0.0)


def _correction(
    problem: Problem, u: Floats, edges: Edges, tangent: DefectMatrix, inverse: Inverse | None
) -> tuple[Floats, bool]:
    """Minimise the defect problem over the bubbles, and, given an `inverse`, over them and the nodes in turn."""
    size = problem.space.size
    share = problem.space.share
    overlap = share.overlap(edges.ends, lambda pairs: edges.of(pairs)[0])
    residual = overlap.refreshed(bubble_residual(problem, u, edges, tangent.edges))
    diagonal = overlap.refreshed(tangent.bubble_diagonal())
    low, high = _edge_bounds(problem, edges)
    free = (problem.lower < u) & (u < problem.upper)
    nodal = np.zeros(size)
    for _ in range(_MOST_ROUNDS):
        heights = u + nodal
        middles = 0.5 * (heights[edges.ends[:, 0]] + heights[edges.ends[:, 1]])
        least, most = (overlap.refreshed(np.concatenate([nodal, bound - middles])) for bound in (low, high))
        correction, solved = minimise(tangent, residual, diagonal, least, most, overlap)
        if inverse is None:
            return correction, solved
        step = _nodal_response(tangent, inverse, free, correction)
        nodal = np.clip(nodal + step, problem.lower - u, problem.upper - u)
        moved = nodal - correction[:size]
        if share.dot(problem.mass, moved**2) <= _NODAL_DOUBT**2 * share.dot(problem.mass, nodal**2):
            return correction, solved
    return correction, False


def _squares(norm: DefectMatrix, correction: Floats) -> tuple[float, Floats]:
    """Return the correction's squared L2 norm, and each cell's part of its squared energy norm."""
    space = norm.space
    squares = np.empty(len(norm.weights))

    def work(rows: slice) -> float:
        values, slopes = mean_squares(space, rows, correction, np.take(correction, norm.edges[:, rows]))
        squares[rows] = slopes * norm.weights[rows] + (values * norm.reactions[rows] if len(norm.reactions) else 0.0)
        own = max(min(rows.stop, space.own_cells) - rows.start, 0)
        return dot(values[:own], space.volumes[rows][:own])

    l2 = space.share.sum(sum(in_chunks(len(squares), len(norm.edges), work)))
    if norm.robin is not None:
        places = np.vstack([space.mesh.cells.T, norm.edges])
        shares = np.maximum(correction * (norm.robin @ correction), 0.0) / np.bincount(places.ravel())
        squares += shares[places].sum(axis=0)
    return l2, squares


def _missed_displacement(
    problem: Problem, u: Floats, missed: Missed, tangent: DefectMatrix, inverse: Inverse
) -> Floats:
    """Return how far the data between the nodes would move the nodes: an obstacle lifts all that is free around it."""
    free = (problem.lower < u) & (u < problem.upper)
    lifts = problem.space.share.refreshed(missed.lifts * free)
    if not problem.space.share.any(lifts):
        return missed.response
    around = _nodal_response(tangent, inverse, free & (lifts == 0), np.pad(lifts, (0, tangent.size - len(u))))
    return missed.response + lifts + around


def local_estimate(problem: Problem, u: Floats, inverse: Inverse | None, nodal: bool = False) -> LocalEstimate:
    """Estimate the error of the discrete solution u.

    Given an `inverse`, it also samples the data between the nodes. With `nodal` it then finds the error at the nodes
    too, which is all that a distant cause leaves.
    """
    with problem.space.share.agreeing():
        return _estimate(problem, u, inverse, nodal)


def _estimate(problem: Problem, u: Floats, inverse: Inverse | None, nodal: bool) -> LocalEstimate:
    space, share = problem.space, problem.space.share
    edges = Edges(problem.mesh, space.pattern)
    norm = norm_matrix(problem, edges, edges.of(space.cells) + np.int32(space.size))
    with np.errstate(all="ignore"):
        tangent, locking = tangent_matrix(problem, u, norm)
        correction, solved = _correction(problem, u, edges, tangent, inverse if nodal else None)
    l2_square, squares = _squares(norm, correction)
    gains = squares if tangent is norm else _squares(tangent, correction)[1]
    smooth = Norms(math.sqrt(l2_square), math.sqrt(share.on_cells(squares)), math.sqrt(share.on_cells(gains)))
    if locking is not None:
        squares[locking] = np.maximum(squares, recovery_squares(problem.terms, u))[locking]
    if inverse:
        oscillation = Oscillation(problem, u + correction[: space.size], edges, correction[space.size :])
        softness = None if tangent is norm else share.on_cells(norm.weights) / share.on_cells(tangent.weights)
        missed = oscillation.missed(inverse.respond_in_contact, softness)
        squares = squares + missed.squares
        gains = squares if tangent is norm else gains + missed.squares * tangent.weights / norm.weights
        l2_square += share.dot(problem.mass, _missed_displacement(problem, u, missed, tangent, inverse) ** 2)
    return LocalEstimate(smooth, squares, gains, math.sqrt(l2_square), solved, math.sqrt(share.on_cells(squares)))
