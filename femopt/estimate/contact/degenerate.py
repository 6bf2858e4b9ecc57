"""Contact without pressure, which the last digits of u would otherwise decide."""

from dataclasses import dataclass

import numpy as np

from femopt.arrays import ROUNDING, Floats, Indices, Mask
from femopt.estimate.contact.patch import Patch
from femopt.estimate.contact.side import Side
from femopt.fem.sites import marks
from femopt.mesh.geometry import linked
from femopt.mesh.mesh import Level

# The rounding error of a nodal force, in units of its stiffness times the last digit of u.
_ROUNDINGS = 16


@dataclass(frozen=True, eq=False)
class Blur:
    """How well a solution is known."""

    gap: float = 0.0
    """About the error of u at a node: the least gap that is surely one."""
    level: Level | None = None
    coarser: dict[str, Floats | None] | None = None
    """The needed pressures on the level before, for each obstacle that was near. None if there is no such level."""


def weightless_contact(side: Side, near: Mask, pressed: Mask, blur: Blur) -> tuple[Mask, Mask]:
    """Return the areas in which neither the gap nor the needed pressure is beyond its error, and the doubtful ones.

    `near` marks the gaps within their error. An area is certain if the pressure is 0 to rounding error and `pressed`
    nodes enclose it, as on top of a flat punch: u then lies on the obstacle by the maximum principle.
    """
    problem = side.problem
    space = problem.space
    nodes = np.flatnonzero(near & ~side.held)
    needed = np.abs(side.needed[nodes])
    size = space.share.max(np.abs(side.u[nodes]).max(initial=0.0))
    rounding = _ROUNDINGS * ROUNDING * size * problem.energy.secant_diagonal(side.u)[nodes]
    with np.errstate(invalid="ignore"):
        slack = marks(len(near), nodes[needed <= rounding + _change(side, blur, nodes)])
    if not space.share.any(slack):
        return slack, slack
    # Only an area counts, and not a line along which the pressure changes sign or jumps.
    core = slack & ~space.widened(~slack & np.isfinite(side.bound) & ~(side.held & near))
    if not space.share.any(space.share.refreshed(core)):
        return core, core
    area = space.widened(core) & slack
    loaded = marks(len(near), nodes[needed > rounding])
    around = space.widened(area)
    sheltered = area | space.widened(pressed & loaded) | (side.held & near) | np.isinf(side.bound)
    # The force on a punch's edge is as large as its change from the coarser mesh, so only the core's forces count.
    open_to_doubt = (core & loaded) | (area & space.widened(around & ~sheltered))
    return space.share.refreshed(around & near & ~side.held), _connected_to(side, area, open_to_doubt)


def _change(side: Side, blur: Blur, nodes: Indices) -> Floats | float:
    """Return the change of the needed forces from the coarser mesh, which stands for their error."""
    if blur.level is None or blur.coarser is None:
        return 0.0
    if (coarser := blur.coarser[side.name]) is None:
        return 0.0
    return np.abs(blur.level.interpolate(coarser)[nodes] * side.problem.mass[nodes] - side.needed[nodes])


def _connected_to(side: Side, area: Mask, seeds: Mask) -> Mask:
    """Return the connected parts of an area that hold a seed. Each round reaches the next ranks' pieces."""
    share = side.problem.space.share
    area = share.refreshed(area)
    seeds = share.refreshed(seeds)
    if not share.any(seeds) or share.all(seeds == area):
        return seeds
    patch = Patch.of(side.problem.space, area)
    labels = linked(len(patch.nodes), *patch.edges.nonzero())
    while True:
        found = np.zeros_like(area)
        found[patch.nodes] = np.isin(labels, labels[seeds[patch.nodes]])
        seeds = share.refreshed(found.copy())
        if share.all(seeds == found):
            return found
