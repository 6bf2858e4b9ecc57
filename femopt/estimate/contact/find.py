"""The nodes in contact, the forces on them, and the size of the contact set."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femopt.arrays import Floats, Indices, Mask
from femopt.estimate.contact.coarse_cells import missed_loads
from femopt.estimate.contact.degenerate import Blur, weightless_contact
from femopt.estimate.contact.growth import Balance, balance, thin_rim
from femopt.estimate.contact.patch import Patch, rings
from femopt.estimate.contact.rim import Rim
from femopt.estimate.contact.side import Side
from femopt.estimate.contact.support import Support, support
from femopt.fem.problem import Problem

# A boundary value and a bound that are meant to be equal come from two formulas, each with its rounding errors.
_DATA_ROUNDINGS = 64


@dataclass(frozen=True, eq=False)
class Contact:
    """The nodes on one obstacle, with the areas that they stand for and the forces on them, positive upward."""

    nodes: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    areas: Floats = field(default_factory=lambda: np.zeros(0))
    forces: Floats = field(default_factory=lambda: np.zeros(0))
    size: float = 0.0
    """The measure of the contact set, up to its free boundary."""
    degenerate: float = 0.0
    """The measure of the part in which both the gap and the pressure are within their errors."""
    unresolved: float = 0.0
    """What the search for the obstacle's jumps leaves open of the size."""
    overhang: float = 0.0
    """How far the obstacle stands through u between the nodes where it jumps, relative to the problem's own size."""
    rims: tuple[Rim | Balance, ...] = ()
    """A balance is shared among edges only for those who draw it."""
    thin: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The nodes whose contact is on a face, a line or a point."""
    needed: Floats | None = None
    """The pressure that it would take to lay u on the obstacle at each node, if the obstacle is near."""
    count: int = 0
    thin_count: int = 0
    force: float = 0.0
    """These three, like the measures, are totals over all ranks. The arrays are of this rank's piece."""
    pins: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The nodes whose contact is on less than a facet."""

    def totals(self) -> dict[str, Any]:
        return {"nodes": self.count, "area": self.size, "force": self.force}


def find_contact(problem: Problem, u: Floats, gradient: Floats, eps_lu: float, blur: Blur) -> dict[str, Contact]:
    """Return the contact with the `lower` and the `upper` obstacle."""
    found = {}
    for name in "lower", "upper":
        given = getattr(problem.sampler.case, name) is not None
        found[name] = _contact(Side(problem, name, u, gradient), eps_lu, blur) if given else Contact()
    return found


def _contact(side: Side, eps_lu: float, blur: Blur) -> Contact:
    problem = side.problem
    share = problem.space.share
    near = side.gap <= eps_lu + blur.gap
    if not share.any(near & ~side.held):
        return Contact()
    touching = _touching(side, eps_lu)
    weightless, doubtful = weightless_contact(side, near, touching, blur)
    on = touching | weightless
    needed = side.needed / problem.mass
    if not share.any(on):
        return Contact(needed=needed)
    on = share.refreshed(on | _held_in_contact(side, on, eps_lu))
    shares = support(side, on)
    nodes = np.flatnonzero(on)
    thin = nodes[shares.dimensions[nodes] < problem.space.dimension]
    rims = _rims(side, on, thin, shares)
    parts = [
        rim.correction() if isinstance(rim, Rim) else (rim.additions[share.owns(rim.nodes)].sum(), 0.0) for rim in rims
    ]
    corrections = share.sum(np.reshape(parts, (-1, 2)).sum(axis=0))
    areas = shares.areas[nodes]
    own = share.owns(nodes)
    size = max(float(share.sum(areas[own].sum()) + corrections[0]), 0.0)
    forces = side.sign * _forces(side, on, nodes, touching, shares.areas)
    force = float(share.sum(np.abs(forces[own]).sum()))
    degenerate = areas[own & problem.space.widened(doubtful)[nodes]].sum() if doubtful.any() else 0.0
    measures = size, float(share.sum(degenerate)), float(corrections[1]), _overhang(side, rims, force, size)
    counts = share.sum(np.array([own.sum(), share.owns(thin).sum()])).tolist()
    pins = thin[shares.dimensions[thin] < problem.space.dimension - 1]
    return Contact(nodes, areas, forces, *measures, rims, thin, needed, counts[0], counts[1], force, pins)


def _overhang(side: Side, rims: tuple[Rim | Balance, ...], force: float, size: float) -> float:
    """Return the lesser of the relative height and the relative width by which a jump of the obstacle is missed.

    u feels the jump at the last node before it. That node may stay the last on several meshes, which then agree.
    """
    share = side.problem.space.share
    by_dimension = np.zeros((side.problem.space.dimension + 1, 2))
    for rim in rims:
        if force and size and isinstance(rim, Rim):
            by_dimension[rim.crossings.simplices.shape[1] - 1] = _missed_by(side, rim, force, size)
    heights, widths = share.sum(by_dimension).T
    return float(np.minimum(heights / (share.range_of(side.u) or np.inf), 4 * widths).sum())


def _missed_by(side: Side, rim: Rim, force: float, size: float) -> tuple[float, float]:
    """Return the height and the relative width on this rank's edges, weighted by their parts of the force."""
    rows = np.flatnonzero((rim.fractions >= 0) & side.problem.space.share.owns(rim.crossings.inner))
    fractions, inner, outer = rim.fractions[rows], rim.crossings.inner[rows], rim.crossings.outer[rows]
    _, which, counts = np.unique(inner, return_inverse=True, return_counts=True)
    shares = np.maximum(side.pushing(inner), 0.0) / (counts[which] * force)
    height = shares @ (fractions * np.abs(side.u[outer] - side.u[inner]))
    spacings = side.problem.mass[inner] ** (1 / side.problem.space.dimension)
    width = shares @ (fractions * spacings) / size ** (1 / (rim.crossings.simplices.shape[1] - 1))
    return height, width


def _touching(side: Side, eps_lu: float) -> Mask:
    """Return the free nodes that are on the bound. Between bounds that meet, the force tells which one acts."""
    on = (side.gap <= eps_lu) & ~side.held
    other = side.problem.upper if side.sign > 0 else side.problem.lower
    nodes = np.flatnonzero(on)
    pinched = nodes[np.abs(other[nodes] - side.u[nodes]) <= eps_lu]
    pushing = side.pushing(pinched)
    on[pinched] = (pushing > 0) | ((pushing == 0) & (side.sign > 0))
    return on


def _held_in_contact(side: Side, on: Mask, eps_lu: float) -> Mask:
    """Return the Dirichlet nodes that lie on the obstacle next to other contact, or in a corner behind such nodes."""
    lying = side.held & (side.gap <= _DATA_ROUNDINGS * eps_lu)
    if not lying.any():
        return lying
    space = side.problem.space
    beside = lying & space.widened(on)
    return beside | (lying & space.widened(beside) & ~space.widened(~side.held))


def _forces(side: Side, on: Mask, nodes: Indices, touching: Mask, areas: Floats) -> Floats:
    """Return the force of the obstacle on the `nodes` that are `on` it.

    The gradient at a Dirichlet node holds the boundary's reaction too, so there only the load is the node's own. The
    pressure that bends u is its neighbours'.
    """
    forces = np.maximum(side.pushing(nodes), 0.0) * touching[nodes]
    held = on & side.held
    if held.any():
        space = side.problem.space
        patch = Patch.of(space, on & rings(space, held, 2))
        near, fixed = patch.nodes, held[patch.nodes]
        loads = side.sign * side.problem.terms.gradient(side.u)[near]
        first = patch.spread(np.column_stack([side.pushing(near) - loads, areas[near]]) * ~fixed[:, None], 1)
        sums = np.where(first[:, 1:] > 0, first, patch.spread(first, 1))[fixed]
        with np.errstate(invalid="ignore"):  # The ghosts on a piece's rim may have no free neighbour.
            forces[held[nodes]] = np.maximum(loads[fixed] + areas[held] * sums[:, 0] / sums[:, 1], 0.0)
    return np.maximum(forces + missed_loads(side, on, nodes), 0.0)


def _rims(side: Side, on: Mask, thin: Indices, shares: Support) -> tuple[Rim | Balance, ...]:
    solid = on.copy()
    solid[thin] = False
    rims: list[Rim | Balance] = []
    if solid.any() and not solid.all():
        found = balance(side, solid)
        rims.append(found.rim(side.problem.space, side) if found.broken.any() else found)
    for dimension in np.unique(shares.dimensions[thin]).tolist():
        if dimension:
            rims.append(thin_rim(side, on, on & (shares.dimensions == dimension), dimension))
    return tuple(rims)
