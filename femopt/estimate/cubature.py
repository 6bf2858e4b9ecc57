"""Adaptive integration over simplices, for integrands with kinks and poles.

Fields are evaluated at the same barycentric points of many cells at once. So the unit of work is one piece of the
reference simplex, together with all the cells that need that piece cut.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.estimate.quadratic import midpoints
from femopt.mesh.uniform import CHILDREN

Rule = tuple[Floats, Floats]
Integrator = Callable[[Indices, Rule, float], Floats]
"""Given cells, a rule on a piece of them and that piece's relative size, return integrals (integrands, cells).

Weights with a row for each of several pieces give (pieces, integrands, cells).
"""

# The work is bounded, in pieces and in cells summed over pieces.
_MOST_PIECES = 400
_MOST_CELLS = 20_000
# Gains that fall more slowly than this are taken to fall this fast.
_SLOWEST_DECAY = 0.97
_MEMORY = 0.2


@dataclass(frozen=True, order=True)
class _Piece:
    priority: float
    corners: Floats = field(compare=False)
    """Their barycentric coordinates."""
    size: float = field(compare=False)
    rows: Indices = field(compare=False)
    integrals: Floats = field(compare=False)
    gains: Floats = field(compare=False)
    """What cutting its parent added, as far as that is due to this piece."""


def integrate_adaptively(
    integrate: Integrator,
    rule: Rule,
    cells: Indices,
    integrals: Floats,
    doubts: Floats,
    least_sizes: Floats,
    tolerances: Floats,
) -> Floats:
    """Return what must be added to the sum of the `integrals` (integrands, cells), which the `rule` gave.

    Pieces whose `doubts` matter against the `tolerances` are cut, down to each cell's least size. Toward a pole the
    gains of successive cuts fall geometrically, which gives the rest.
    """
    points, weights = rule
    corners = points.shape[1]
    children = np.vstack([np.eye(corners), midpoints(corners)])[CHILDREN[corners]]
    scale = np.maximum(tolerances, np.finfo(float).tiny)[:, None]
    queue: list[_Piece] = []

    def consider(piece: Floats, size: float, rows: Indices, values: Floats, gains: Floats) -> None:
        # Many small doubts of either sign add up as their squares do.
        with np.errstate(over="ignore"):  # A tolerance may be 0.
            matter = (np.abs(gains) / scale).max(axis=0)
            priority = -matter.sum()
        chosen = matter > 1 / np.sqrt(_MOST_CELLS)
        if chosen.any():
            heapq.heappush(queue, _Piece(priority, piece, size, rows[chosen], values[:, chosen], gains[:, chosen]))

    consider(np.eye(corners), 1.0, np.arange(len(cells)), integrals, doubts)
    added = np.zeros(len(integrals))
    cells_left = _MOST_CELLS
    for _ in range(_MOST_PIECES):
        if cells_left <= 0 or -sum(piece.priority for piece in queue) < 1:
            break
        piece = heapq.heappop(queue)
        cells_left -= len(piece.rows)
        size = piece.size / 2
        parts = children @ piece.corners
        shares = np.kron(np.eye(len(parts)), weights * size ** (corners - 1))
        values = integrate(cells[piece.rows], ((points @ parts).reshape(-1, corners), shares), size)
        gains = values.sum(axis=0) - piece.integrals
        added += gains.sum(axis=1)
        last = size < least_sizes[piece.rows]
        if piece.size < 1:
            added += _tail(gains[:, last], piece.gains[:, last])
        # The trouble is in the children that hold most of the integral.
        blame = (values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)) ** 2
        # One gain can be small by chance, so an earlier one is not forgotten at once.
        gains = np.where(np.abs(gains) > _MEMORY * np.abs(piece.gains), gains, _MEMORY * piece.gains)
        for part, value, fault in zip(parts, values, blame, strict=True):
            consider(part, size, piece.rows[~last], value[:, ~last], (fault * gains)[:, ~last])
    return added


def _tail(gains: Floats, earlier: Floats) -> Floats:
    decay = np.clip(np.divide(gains, earlier, out=np.zeros_like(gains), where=earlier > 0), 0.0, _SLOWEST_DECAY)
    return (gains * decay / (1 - decay)).sum(axis=1)
