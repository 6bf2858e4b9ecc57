"""Refusing data for which no function is feasible, or none has the least energy."""

import numpy as np

from femopt.arrays import ROUNDING, Floats, Indices
from femopt.errors import InputError
from femopt.fem.field import SampledField
from femopt.fem.leeway import leeway
from femopt.fem.requirements import Requirement
from femopt.fem.sampling import Sampler
from femopt.fem.sites import AT_NODE, Sites
from femopt.fem.terms import Terms
from femopt.ranks import Ranks

# Formulas that agree in exact arithmetic, such as sin(pi) and 0, may differ by this much relative to their size.
_FORMULA_ROUNDING = 4096 * ROUNDING
_WIDEST_RANGE = 1e60


def check_range(terms: Terms, lower: Floats, upper: Floats, dirichlet: Indices) -> None:
    """Refuse data whose products would overflow."""
    weights = terms.weights[:1] if terms.weights.strides == (0,) else terms.weights
    on_boundary = [lower[dirichlet], *(values for part in terms.robin for values in (part.springs, part.values))]
    sizes = {
        "coefficient": weights.max(),
        "load": max(terms.load.max(), -terms.load.min()),
        "reaction": terms.reaction.sums.max() if terms.reaction else 0.0,
        "boundary": max(np.abs(values).max(initial=0.0) for values in on_boundary),
        "lower": lower.max(),
        "upper": -upper.min(),
    }
    if weights.min() < 1 / _WIDEST_RANGE:
        sizes["coefficient"] = np.inf
    for key, size in sizes.items():
        if size > _WIDEST_RANGE:
            problem = "its size, with the mesh's and the boundary's, is beyond what double precision can work with"
            raise InputError(problem, "Choose units in which the numbers are nearer to 1.", key)


def poles_of_load(sampler: Sampler, nodes: Sites) -> list[str]:
    """Warn of a load that is infinite at a node. Gauss points miss the pole, whether it can be integrated or not."""
    try:
        with sampler.mesh.share.agreeing():
            load = SampledField(sampler, "load", nodes, Requirement(lambda values: ~np.isinf(values), ""))
            if load.constant is None:
                load.at(AT_NODE)
    except InputError as error:
        return [f"{error.key}: {error.problem}. Unless its integral there is finite, the result means nothing."]
    return []


def _typical_size(*fields: Floats) -> float:
    """The largest median size among the fields, so that a stand-in for "no bound" such as −1e30 does not count."""
    sizes = [np.abs(field[(field != 0) & (np.abs(field) < 1e20)]) for field in fields]
    return max((float(np.median(size)) for size in sizes if len(size)), default=0.0)


def settle_bounds(
    sampler: Sampler, lower: Floats, upper: Floats, dirichlet: Indices, values: Floats
) -> tuple[Floats, Floats]:
    """Check that the bounds leave room, and pin both to the boundary values. Return what they were there."""
    share = sampler.mesh.share

    def check(below: Floats, above: Floats, keys: tuple[str, str], problem: str, remedy: str) -> None:
        crossed = np.flatnonzero(below > above)
        crossed = crossed[share.owns(dirichlet[crossed] if "boundary" in keys else crossed)]
        if not share.any(len(crossed)):
            return
        nodes = dirichlet[crossed] if "boundary" in keys else crossed
        size = np.maximum(np.abs(below[crossed]), _typical_size(lower, upper, values))
        excess = below[crossed] - above[crossed] - _FORMULA_ROUNDING * size
        if share.any(excess > 0):
            excess -= leeway(sampler, keys[0], nodes) + leeway(sampler, keys[1], nodes)
        if (excess > 0).any():
            worst = crossed[excess.argmax()]
            place = sampler.describe(sampler.mesh.points_of(nodes[excess.argmax()]))
            digits = 6 if f"{below[worst]:g}" != f"{above[worst]:g}" else 16
            shown = (f"{value[worst]:.{digits}g}" for value in (below, above))
            raise InputError(f"{problem.format(*shown)} at {place}", remedy, "lower" if "lower" in keys else "upper")

    remedy = "Change one of them so that lower <= upper."
    check(lower, upper, ("lower", "upper"), "lower ({}) is above upper ({})", remedy)
    remedy = "Change the obstacle or `boundary` there, so that the boundary values lie within the bounds."
    check(lower[dirichlet], values, ("lower", "boundary"), "the obstacle ({}) is above the boundary value ({})", remedy)
    check(values, upper[dirichlet], ("boundary", "upper"), "the boundary value ({}) is above the obstacle ({})", remedy)
    np.minimum(lower, upper, out=lower)
    hidden = np.minimum(lower[dirichlet], values), np.maximum(upper[dirichlet], values)
    lower[dirichlet] = upper[dirichlet] = values
    share.refreshed(lower)
    share.refreshed(upper)
    return hidden


def nearly_balanced_on_disk(sampler: Sampler, load: Floats) -> bool:
    """Tell whether the mesh is a disk whose net force may have another sign on the true circle than on the polygon.

    The slivers beyond N chords carry about π/(3N) of the forces on the rim's nodes, and the arcs add less.
    """
    if sampler.case.mesh.shape != "disk":
        return False
    share = sampler.mesh.share
    rim = np.unique(sampler.mesh.boundary)
    rim = rim[share.owns(rim)]
    count, forces = share.sum(np.array([len(rim), np.abs(load[rim]).sum()]))
    return bool(abs(share.on_nodes(load)) < np.pi / (2 * count) * forces)


def net_force(loads: Floats, ranks: Ranks) -> float:
    """Return the sum of all ranks' loads, or 0 if they balance to rounding error."""
    push, forces = ranks.sum(np.array([loads.sum(), np.abs(loads).sum()]))
    return float(push) if abs(push) > _FORMULA_ROUNDING * forces else 0.0


def check_held(
    sampler: Sampler, connected: bool, dirichlet: Indices, lower: Floats, upper: Floats, terms: Terms,
    capacity: Floats | None = None,
) -> list[Indices]:  # fmt: skip
    """Return the nodes of each part of the mesh with no fixed node, spring or capacity. A bound must then hold it."""
    share = sampler.mesh.share
    if (connected and share.any(len(dirichlet))) or (capacity is not None and share.all(capacity)):
        return []
    from femopt.mesh.geometry import components

    load = terms.load
    held = (lower == upper) | (terms.springs.sums > 0 if terms.springs else False)
    if capacity is not None:
        held |= capacity > 0
    labels = share.parts
    if labels is None:
        labels = np.zeros(len(load), dtype=int) if connected else components(sampler.mesh)
    count = share.max(int(labels.max())) + 1
    loose = np.flatnonzero(share.sum(np.bincount(labels[share.nodes], held[share.nodes], count)) == 0)
    order = np.argsort(labels, kind="stable")
    floating: list[Indices] = [order[slice(*ends)] for ends in np.searchsorted(labels[order], loose[:, None] + [0, 1])]
    for nodes in floating:
        own = nodes[share.owns(nodes)]
        push = net_force(load[own], share)
        below = share.max(lower[own].max(initial=-np.inf))
        above = share.min(upper[own].min(initial=np.inf))
        balanced = push == 0
        ahead = above if push > 0 else below
        if np.isfinite([below, above] if balanced else ahead).all():
            continue
        places = share.listed([sampler.describe(sampler.mesh.points_of(node)) for node in own[:1]])
        part = "the mesh" if count == 1 else f"the part of the mesh at {places[0]}"
        remedy = "Give a boundary value on some of its boundary"
        if balanced:
            problem = "any constant could be added to the solution"
        else:
            problem = f"its load pushes it {'up' if push > 0 else 'down'} for ever, so the energy is unbounded below"
            remedy += f", or {'an `upper`' if push > 0 else 'a `lower`'} bound"
            if nearly_balanced_on_disk(sampler, load):
                remedy += ". The forces nearly balance, so a finer polygon for the disk may also change this"
        raise InputError(f"nothing holds {part} in place: {problem}", f"{remedy}.", "boundary")
    return floating
