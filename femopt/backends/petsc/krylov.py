"""PETSc's conjugate gradients and multigrid on a face of the box."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from femopt.arrays import Floats, Mask
from femopt.backends.petsc import options as known
from femopt.backends.petsc.hierarchy import FaceMatrix, Galerkin
from femopt.backends.petsc.options import PREFIX, Options, check_levels, in_force, prefixed
from femopt.backends.petsc.world import PETSc
from femopt.mesh.mesh import Level
from femopt.multigrid.cycle import LARGEST_DIRECT
from femopt.optimize.newton.cg import FaceSolver
from femopt.optimize.protocol import Linearization

_FEWEST_ROWS_TO_SWEEP = 100
_NAMES = {"mg": "multigrid", "gamg": "amg", "redundant": "direct"}


class Krylov:
    """One KSP for a sequence of matrices and faces on one mesh. `choice` is the case's preconditioner."""

    def __init__(self, choice: str, level: Level, given: Options, check: Callable[[], None]) -> None:
        self._share: Any = level.mesh.share
        self._choice = choice
        self._given = given
        self._check = check
        self._transfers = list(takewhile(lambda transfer: transfer.target.sizes[1] > LARGEST_DIRECT, level.transfers))
        self._ksp: Any = None
        self._options: Options = {}
        self._face, self._definite, self._galerkin = FaceMatrix(), FaceMatrix(), Galerkin(())

    @property
    def name(self) -> str:
        kind = str(self._plan(stiff=False)["pc_type"])
        return "multigrid" if kind == "redundant" and self._choice != "direct" else _NAMES.get(kind, kind)

    def __call__(self, hessian: Linearization, free: Mask) -> Callable[[Floats], Floats]:
        """Return the preconditioner, valid until the next call."""
        self._prepare(hessian, free)
        return lambda residual: self._on_face(self._ksp.getPC().apply, residual)

    def _on_face(self, operate: Callable[[Any, Any], object], residual: Floats) -> Floats:
        def masked(given: Any, image: Any) -> None:
            with in_force(self._options):
                operate(given, image)
            image.pointwiseMult(image, self._face.mask)

        return self._share.image(masked, self._share.vector(residual))

    def solve(
        self, hessian: Linearization, free: Mask, residual: Floats, reduction: float, limit: int
    ) -> tuple[Floats, int]:
        """Return the solution and the steps taken. Without any progress, return the preconditioned residual."""
        self._check()
        precondition = self(hessian, free)
        ksp, share = self._ksp, self._share
        chosen = {"rtol": reduction, "atol": 0.0, "divtol": 1e300, "max_it": limit}
        ksp.setTolerances(**{name: value for name, value in chosen.items() if f"ksp_{name}" not in self._given})
        x = self._on_face(ksp.solve, residual)
        steps = max(ksp.getIterationNumber(), 1)
        if ksp.getConvergedReason() > 0:
            return x, steps
        if not 0 < share.largest(x) < np.inf:
            x = _along(hessian, precondition(residual), residual, share)
        if steps >= limit and self._choice == "auto" and not hessian.definite:
            # The hierarchy does not suit the matrix and the face.
            self._choice = "amg"
        return x, steps

    def _plan(self, stiff: bool) -> Options:
        """Return the options for the case's choice, with the user's over them."""
        shares = [self._share, *(transfer.source for transfer in self._transfers)]
        last = known.DIRECT if shares[-1].sizes[1] <= LARGEST_DIRECT else known.ALGEBRAIC
        plan = {"direct": known.DIRECT, "none": {"pc_type": "none"}, "amg": known.ALGEBRAIC}.get(self._choice, last)
        if self._transfers and self._choice in ("auto", "multigrid"):
            plan = {"pc_type": "mg", "mg_coarse_ksp_type": "preonly", **prefixed("mg_coarse_", last)}
            for number, share in enumerate(reversed(shares[:-1]), start=1):
                few = share.sizes[1] < _FEWEST_ROWS_TO_SWEEP * share.count
                smoother = known.INCOMPLETE if stiff else known.CHEBYSHEV if few else known.GAUSS_SEIDEL
                left = {name: value for name, value in smoother.items() if f"mg_levels_{name}" not in self._given}
                plan |= prefixed(f"mg_levels_{number}_", left)
        return {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", **plan, **self._given}

    def _prepare(self, hessian: Linearization, free: Mask) -> None:
        options = self._plan(hessian.stiff is not None)
        definite = hessian.definite
        if options != self._options or not self._face.fits(hessian.matrix):
            self.close()
        changed = self._face.update(hessian.matrix, free)
        if definite:
            changed |= self._definite.update(definite.matrix, free)
        if not changed:
            return
        geometric = options["pc_type"] == "mg"
        if self._ksp is None:
            self._galerkin = Galerkin(self._transfers if geometric else ())
        face = self._definite if definite else self._face
        with in_force(options):
            self._galerkin.update(face)
            if self._ksp is None:
                self._create(options, geometric)
            if geometric:
                self._set_levels(face.matrix)
            self._ksp.setOperators(self._face.matrix, face.matrix if geometric else self._galerkin.last)
            self._ksp.setUp()

    def _create(self, options: Options, geometric: bool) -> None:
        check_levels(options)
        self._options = options
        self._ksp = PETSc.KSP().create(self._share.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        if geometric:
            cycle = self._ksp.getPC()
            cycle.setType("mg")
            cycle.setMGLevels(len(self._transfers) + 1)
            for number, prolongation in enumerate(reversed(self._galerkin.prolongations), start=1):
                cycle.setMGInterpolation(number, prolongation)
        self._ksp.setFromOptions()

    def _set_levels(self, finest: Any) -> None:
        operators = [*[finest, *self._galerkin.operators][:-1], self._galerkin.last]
        for number, operator in enumerate(reversed(operators)):
            self._ksp.getPC().getMGSmoother(number).setOperators(operator, operator)

    def close(self) -> None:
        """Free PETSc's objects, which all ranks must do together. The next solve builds them anew."""
        self._share.meet()
        if self._ksp is not None:
            self._ksp.destroy()
        for held in self._face, self._definite, self._galerkin:
            held.close()
        self._ksp, self._options = None, {}
        self._face, self._definite, self._galerkin = FaceMatrix(), FaceMatrix(), Galerkin(())


def _along(hessian: Linearization, direction: Floats, residual: Floats, share: Any) -> Floats:
    """Go as far along a direction as if the model were curved upward. With no curvature, a bound will stop it."""
    if not share.largest(direction) < np.inf:
        return np.zeros(len(direction))
    curvature = abs(share.dot(direction, hessian @ direction))
    return direction * (share.dot(direction, residual) / curvature if curvature else 1.0)


@dataclass(frozen=True)
class KrylovSolver(FaceSolver):
    preconditioner: Krylov

    def solve(
        self, hessian: Linearization, free: Mask, residual: Floats, reduction: float, persist: bool = False
    ) -> tuple[Floats, int]:
        """PETSc watches the 2-norm, so the goal for the 1-norm becomes a reduction of that."""
        share = hessian.matrix.share
        size = share.sum(float(np.abs(residual[share.nodes]).sum()))
        if not 0 < size < np.inf:
            return np.zeros(len(residual)), 0
        reduction = self.reduction_for(size, reduction, persist)
        # Scaled, so that its squares neither underflow nor overflow.
        scaled = np.zeros(len(residual))
        scaled[share.nodes] = residual[share.nodes] / size
        x, steps = self.preconditioner.solve(hessian, free, scaled, reduction, self.limit)
        x *= size
        return x, steps
