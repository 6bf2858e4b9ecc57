"""Minimising the bubbles' quadratic model between their bounds, to a few percent."""

import numpy as np

from femopt.arrays import Floats, Mask
from femopt.estimate.hierarchical.defect import DefectMatrix
from femopt.ranks import Overlap

# The part of the squared norm that may be left uncertain.
_UNCERTAIN = 0.05
_MOST_FACES = 30
# CG steps are limited to this many visits of a cell, though any mesh may take the least number.
_WORK, _LEAST_STEPS = 1e8, 60


def minimise(
    system: DefectMatrix, gradient: Floats, diagonal: Floats, low: Floats, high: Floats, overlap: Overlap
) -> tuple[Floats, bool]:
    """Return the minimiser of gᵀx + ½xᵀHx in the box, by CG on one face after another, and whether it was reached."""
    space, dot = system.space, overlap.dot

    def product(x: Floats) -> Floats:
        return overlap.refreshed(system.product(x))

    # The condition number follows the stretch, and turns a residual into a bound on the error.
    stretch = max(1.0, float(space.share.max(space.stretch)))
    steps_left = max(_LEAST_STEPS, int(_WORK / space.total_cells))
    x = np.clip(0.0, low, high)
    image = product(x)

    def solve(free: Mask, slope: Floats, reduction: float) -> Floats:
        """Run CG, preconditioned by the diagonal."""
        nonlocal steps_left
        weights = free / diagonal
        step = np.zeros(len(x))
        residual = -slope
        direction = weights * residual
        square = dot(residual, direction)
        goal = reduction**2 * square
        while steps_left > 0 and square > goal:
            steps_left -= 1
            change = product(direction)
            if not (curvature := dot(direction, change)) > 0:
                break
            step += square / curvature * direction
            residual -= square / curvature * change
            scaled = weights * residual
            previous, square = square, dot(residual, scaled)
            direction = scaled + square / previous * direction
        return step

    for _ in range(_MOST_FACES):
        slope, size = gradient + image, dot(x, image)
        aim = x - slope / diagonal
        jacobi = np.clip(aim, low, high) - x
        doubt = stretch * dot(jacobi, diagonal * jacobi)
        if doubt <= _UNCERTAIN * size:
            return x, True
        if steps_left <= 0:
            break
        # Variables that a Jacobi step takes to a bound go there, and CG moves the others.
        free = (low < aim) & (aim < high)
        reduction = min(0.5, 0.5 * (_UNCERTAIN * max(size, doubt / stretch) / doubt) ** 0.5)
        step = np.where(free, solve(free, slope, reduction), jacobi)
        for direction in step, step / 4, jacobi:
            move = np.clip(x + direction, low, high) - x
            change = product(move)
            if (descent := -dot(slope, move)) > 0:
                length = min(1.0, descent / dot(move, change))
                if length > 0.3 or direction is jacobi:
                    x, image = x + length * move, image + length * change
                    break
        steps_left -= 1
    return x, False
