"""The data of an energy, integrated over the cells of one mesh, and the terms that all energies share."""

import math
import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from femopt.arrays import Floats, Indices
from femopt.fem.assembly import square_norms, stiffness, stiffness_diagonal, tangent_stencil
from femopt.fem.grid import matrices
from femopt.fem.space import Space
from femopt.fem.springs import MassMatrix, Robin
from femopt.stencil.matrix import Stencil

# Up to this ratio of eigenvalues, the extra CG steps of Gauss–Seidel cost less than factorizing would.
_LARGEST_ANISOTROPY = 20.0
_SAMPLED_TENSORS = 1000


@dataclass(frozen=True, eq=False)
class Terms:
    """An energy is ∫ coefficient·W, plus the lower-order terms ∫ ½·reaction·u² − loadᵀu + ∮ ½·robin·(u − value)²."""

    space: Space
    weights: Floats
    """The integral of the coefficient over each cell. For a tensor, that of its mean eigenvalue."""
    load: Floats
    """∫ load·φᵢ + ∮ flux·φᵢ."""
    tensors: Floats | None = None
    """A tensor coefficient's integral over each cell, divided by the cell's weight: (cells or 1, axis, axis)."""
    reaction: MassMatrix | None = None
    robin: tuple[Robin, ...] = ()
    inertia: tuple[Floats, Floats] | None = None
    """The springs and the forces at the nodes that a time step has added to `reaction` and `load`."""

    @cached_property
    def metric(self) -> Space:
        """The space in whose gradients the coefficient is the scalar `weights`."""
        return self.space if self.tensors is None else self.space.transformed(np.linalg.cholesky(self.tensors))

    @cached_property
    def stencil(self) -> Stencil:
        """∫ ∇φᵢ·coefficient·∇φⱼ, on a large grid."""
        assert self.space.grid
        return matrices.stiffness(self.space.grid, self.weights, self.tensors)

    @cached_property
    def _plain_stencils(self) -> tuple[Stencil, Stencil]:
        assert self.space.grid
        return matrices.plain_mass(self.space.grid), matrices.stiffness(self.space.grid, None)

    def with_springs(self, stencil: Stencil) -> Stencil:
        return stencil + self.springs.stencil if isinstance(self.springs, matrices.GridMassMatrix) else stencil

    def tangent(self, across: Floats, along: Floats, u: Floats, partner: Floats | None = None) -> Any:
        """Return the `stiffness` of these moduli with the springs added: on a large grid a stencil, and else CSR."""
        if self.space.grid:
            return self.with_springs(tangent_stencil(self.space, across, along, u, partner))
        return stiffness(self.space, across, self.springs, along, u, partner)

    @cached_property
    def anisotropic(self) -> bool:
        """Whether some tensor is too anisotropic for a point smoother. A sample of the cells stands for all."""
        if self.tensors is None:
            return False
        values = np.linalg.eigvalsh(self.tensors[:: len(self.tensors) // _SAMPLED_TENSORS + 1])
        return bool((values[:, -1] > _LARGEST_ANISOTROPY * values[:, 0]).any())

    @cached_property
    def springs(self) -> MassMatrix | None:
        """The Hessian of the lower-order terms."""
        summands = [self.reaction, *(part.matrix(self.space) for part in self.robin)]
        return reduce(operator.add, filter(None, summands)) if any(summands) else None

    @cached_property
    def forcing(self) -> Floats:
        """Minus the gradient of the lower-order terms at u = 0."""
        return sum((part.pull(self.space.size) for part in self.robin), self.load)

    @property
    def is_unforced(self) -> bool:
        """Whether the `forcing` is 0 on the whole mesh."""
        return not self.space.share.any(self.forcing[self.space.share.nodes])

    def differ_only_in_load(self, other: "Terms") -> bool:
        """Tell whether all else is the very same data."""
        shared = self.weights is other.weights and self.tensors is other.tensors
        return shared and (self.reaction, self.robin) == (other.reaction, other.robin)

    def with_load_of(self, other: "Terms") -> "Terms":
        """Return the terms with another's load, sharing all that does not depend on it."""
        terms = replace(self, load=other.load, inertia=other.inertia)
        shared = ("stencil", "_plain_stencils") if self.space.grid else ("metric",)
        vars(terms).update({name: getattr(self, name) for name in (*shared, "springs")})
        return terms

    def value(self, u: Floats) -> float:
        """Return the lower-order terms. A stiff Robin part would lose its digits if its square were expanded."""
        share = self.space.share
        robin = share.sum(sum(part.energy(u, share) for part in self.robin))
        return 0.5 * self._square(self.reaction, u) + robin - share.dot(self.load, u)

    def _square(self, matrix: MassMatrix | None, v: Floats) -> float:
        """Return vᵀMv."""
        if matrix is None:
            return 0.0
        share = self.space.share
        return matrix.square(v) if share.whole else max(share.dot(v, matrix.times(v)), 0.0)

    def change(self, u: Floats, step: Floats) -> float:
        """Return the change of the lower-order terms from u to u + step."""
        dot = self.space.share.dot
        return dot(self.gradient(u + 0.5 * step), step) if self.springs else -dot(self.load, step)

    def gradient(self, u: Floats) -> Floats:
        """Return the gradient of the lower-order terms."""
        return self.springs.times(u) - self.forcing if self.springs else -self.load

    def square_norms(self, v: Floats) -> Floats:
        """Return ∫ v², ∫ |∇v|², and the squared energy norm ∫ ∇v·coefficient·∇v + ∫ reaction·v² + ∮ robin·v²."""
        if self.space.grid:
            squares = np.array([*(matrix.square(v) for matrix in self._plain_stencils), self.slope_square(v)])
        else:
            squares = square_norms(self.space, self.weights, v)
            if self.tensors is not None:
                squares[2] = self.slope_square(v)
        squares[2] += self._square(self.springs, v)
        return squares

    def slope_square(self, v: Floats) -> float:
        """Return ∫ ∇v·coefficient·∇v."""
        return self.stencil.square(v) if self.space.grid else float(square_norms(self.metric, self.weights, v)[2])

    def size_of(self, u: Floats) -> float:
        """Return the energy norm by which errors are made relative.

        A Robin part counts by u − value where that is the smaller, so that a stiff one does not hide the error.
        """
        share = self.space.share
        square = self.slope_square(u) + self._square(self.reaction, u)
        for part in self.robin:
            square += min(share.sum(np.array([2 * part.energy(u, share), part.square(part.at_points(u), share)])))
        return math.sqrt(square)

    def diagonal(self, weights: Floats) -> Floats:
        """Return Σ weight·|∇φᵢ|² in the coefficient's metric, plus the springs at node i."""
        if grid := self.space.grid:
            stencil = self.stencil if weights is self.weights else matrices.stiffness(grid, weights, self.tensors)
            diagonal = stencil.diagonal()
        else:
            diagonal = stiffness_diagonal(self.metric, weights)
        return diagonal + self.springs.sums if self.springs else diagonal

    def restricted(self, space: Space, cells: Indices, nodes: Indices) -> "Terms":
        """Return the weights and the load on a part of the mesh. They hold at the nodes that are inside it."""
        return Terms(space, self.weights[cells], self.load[nodes])
