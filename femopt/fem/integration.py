"""Integrating a case's coefficient, load and reaction over the cells."""

from typing import Any

import numpy as np

from femopt.arrays import Floats, untouched_zeros
from femopt.case import Case
from femopt.fem.assembly import gather
from femopt.fem.chunks import in_chunks
from femopt.fem.coefficient import Coefficient
from femopt.fem.field import SampledField
from femopt.fem.grid import fields, matrices
from femopt.fem.grid.blocks import Block
from femopt.fem.simplex import centroid, quadrature
from femopt.fem.space import Space
from femopt.fem.springs import MassMatrix, mass_matrix

Rule = tuple[Floats, Floats]
"""Barycentric points, and weights that sum to 1."""


def data_rule(case: Case, dimension: int) -> Rule:
    """Return the quadrature rule for the coefficient, the load and the reaction."""
    if case.quadrature == "vertex":
        return np.eye(dimension + 1), centroid(dimension)[0]
    return quadrature(dimension, 2)


def moments(field: SampledField | Coefficient, space: Space, points: Floats, weights: Floats) -> Floats:
    """Return volume·Σ_q weights[q, j]·field(point q) for each cell and j. A cell's centre decides its region."""
    if (constant := field.constant) is not None:
        return np.multiply.outer(space.volumes, constant * weights.sum(axis=0))
    out = np.empty((space.cell_count, weights.shape[1]))
    centre = centroid(space.dimension)
    if field.is_piecewise_constant:
        points, weights = centre, weights.sum(axis=0, keepdims=True)

    def work(rows: slice) -> None:
        out[rows] = np.einsum("qj,qk->jk", weights, field(rows, points, centre) * space.volumes[rows]).T

    in_chunks(len(out), len(points), work)
    return out


def _times_volumes(constant: float, space: Space) -> Floats:
    """Return a constant's integral over each cell. Where the volumes are a view of one number, so is this."""
    volumes = space.volumes
    if volumes.strides == (0,):
        return np.broadcast_to(constant * volumes[0], volumes.shape)
    return volumes if constant == 1 else constant * volumes


def integrate_coefficient(coefficient: Coefficient, space: Space, rule: Rule) -> tuple[Floats, Floats | None]:
    """Return the `weights` and the `tensors` of `Terms`."""
    points, weights = rule
    constant = coefficient.constant
    if not coefficient.is_tensor:
        if constant is not None:
            return _times_volumes(constant, space), None
        if space.grid:
            return fields.integrals(coefficient, space.grid, points, weights), None
        return moments(coefficient, space, points, weights[:, None])[:, 0], None
    tensors = np.empty((space.cell_count if constant is None else 1, space.dimension, space.dimension))
    centre = centroid(space.dimension)

    def work(rows: slice) -> None:
        tensors[rows] = np.einsum("q,abqk->kab", weights, coefficient.matrices(rows, points, centre))

    in_chunks(len(tensors), len(points), work)
    means: Any = np.einsum("kaa->k", tensors) / space.dimension
    tensors /= means[:, None, None]
    return space.volumes * means if constant is None else _times_volumes(means[0], space), tensors


def integrate_load(load: SampledField, space: Space, rule: Rule, mass: Floats) -> Floats:
    """Return ∫ load·φᵢ, given the `mass` ∫ φᵢ."""
    if (constant := load.constant) is not None:
        return constant * mass if constant else untouched_zeros(len(mass))
    points, weights = rule
    if space.grid:
        return fields.against_basis(load, space.grid, points, weights)
    return gather(space, moments(load, space, points, weights[:, None] * points))


def integrate_reaction(reaction: SampledField, space: Space, rule: Rule) -> MassMatrix | None:
    """Return ∫ reaction·φᵢφⱼ, or None if it is 0 on the whole mesh."""
    points, weights = rule
    if (constant := reaction.constant) == 0:
        return None
    if grid := space.grid:

        def at_points(block: Block) -> Floats:
            return fields.sampled(reaction, grid, block, points) * weights[:, None, None, None]

        stencil = matrices.mass(grid, points, at_points if constant is None else constant * weights)
        return matrices.GridMassMatrix(space, stencil) if stencil.springs.any() else None
    if constant is not None:
        springs = constant * weights[None]
    else:
        springs = moments(reaction, space, points, np.diag(weights)) / space.volumes[:, None]
    return mass_matrix(space, space.cells, points, springs, space.volumes) if space.share.any(springs) else None
