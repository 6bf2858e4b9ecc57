"""The memory that a run needs."""

import math
from collections.abc import Mapping

from femopt.backends.native.preconditioning import MOST_STRETCH
from femopt.case import Case, Tensor
from femopt.energies.catalog import memory_factor
from femopt.errors import InputError
from femopt.fem.space import Space
from femopt.run.backend import ranks_of
from femopt.run.host import memory_available

# Peak resident memory, fitted to measurements: for a membrane on a grid with sparse matrices, and the factors for a
# mesh whose cells all differ, and for the local estimate or the companions of steps in time.
_BASE_BYTES = 300e6
_BYTES_PER_NODE = {1: 300, 2: 440, 3: 1400}
_IRREGULAR = 1.6
_LOCAL_ESTIMATE = 1.75
# A membrane that needs nothing but stencils, and the factors for a coefficient that varies and for springs.
_STENCIL_BYTES_PER_NODE = {1: 300, 2: 160, 3: 200}
_VARYING = 1.4
_SPRINGS = 2.0
# A box that is longer than this, in cells, may be a plate on which multigrid needs sparse matrices.
_LONGEST_BOX = 8
# Below this many nodes the local estimate takes no more than the base.
_FEW_NODES = 100_000
# Indices are 32-bit, and a node has up to this many entries in the matrix or in the list of cells.
_ENTRIES_PER_NODE = {1: 3, 2: 8, 3: 28}
# The same for each node of a rank's piece under PETSc, with its four layers of ghosts.
_RANK_BASE_BYTES = 250e6
_RANK_BYTES_PER_NODE = {1: 700, 2: 1000, 3: 1400}
_GHOST_LAYERS = 4


def _factor(case: Case, adaptive: bool = False, thorough: bool = False) -> float:
    irregular = adaptive or case.mesh.shape in (None, "disk")
    thorough = thorough or case.mesh.shape is None or not case.solver.nested
    factors = (memory_factor(case), True), (_IRREGULAR, irregular), (_LOCAL_ESTIMATE, thorough or case.time)
    return math.prod(factor for factor, applies in factors if applies)


def _stays_on_stencils(case: Case) -> bool:
    """Tell whether a large run of the case lists no cells and builds no sparse matrix."""
    mesh, solver = case.mesh, case.solver
    if mesh.shape not in ("interval", "rectangle", "box") or case.problem != "poisson":
        return False
    coefficients = case.coefficient.values() if isinstance(case.coefficient, Mapping) else [case.coefficient]
    spacings = [(high - low) / count for (low, high), count in zip(mesh.ranges, mesh.cells, strict=False)]
    even = max(spacings) <= MOST_STRETCH * min(spacings) and max(mesh.cells) <= _LONGEST_BOX * min(mesh.cells)
    usual = (solver.backend, solver.method, solver.assembly, solver.nested) == ("native", "trust-region", "auto", True)
    extras = case.time or case.quantities or case.output.guarantee is True
    scalar = not any(isinstance(entry, Tensor) for entry in coefficients)
    return even and usual and solver.preconditioner in ("auto", "multigrid") and scalar and not extras


def _stencil_factor(case: Case) -> float:
    parts = case.boundary.values() if isinstance(case.boundary, Mapping) else [case.boundary]
    springs = getattr(case.reaction, "constant", None) != 0 or any(getattr(part, "robin", None) for part in parts)
    return _SPRINGS if springs else _VARYING if getattr(case.coefficient, "constant", None) is None else 1.0


def local_estimate_fits(space: Space) -> bool:
    """Tell whether there is memory now for the local estimate. On stencils it needs several times that of the solve."""
    share = space.share
    if space.total_nodes < _FEW_NODES or (share.whole and not space.grid):
        return True
    if not share.whole:
        # On a rank it needs about as much again as the solve.
        more = _RANK_BYTES_PER_NODE[space.dimension] * space.size
        return share.all(more <= memory_available(ranks=share.on_this_machine()))
    extra = _LOCAL_ESTIMATE * _BYTES_PER_NODE[space.dimension] - _SPRINGS * _STENCIL_BYTES_PER_NODE[space.dimension]
    return extra * space.size <= memory_available()


def bytes_for_each_rank(case: Case, dimension: int, nodes: int, ranks: int) -> int:
    """Return the memory of one rank under PETSc. Its piece is taken to be a square or a cube.

    Any run may turn out to need the local estimate, and a batch job cannot ask for more memory then.
    """
    side = (nodes / ranks) ** (1 / dimension)
    piece = min((side + 2 * _GHOST_LAYERS) ** dimension, nodes)
    return int(_RANK_BASE_BYTES + _RANK_BYTES_PER_NODE[dimension] * _factor(case, thorough=True) * piece)


class Budget:
    """The memory for one case. An `adaptive` study has irregular meshes, and a `thorough` one the local estimate."""

    def __init__(self, case: Case, dimension: int, adaptive: bool = False, thorough: bool = False) -> None:
        ranks = ranks_of(case)
        native = case.solver.backend == "native"
        base = _BASE_BYTES if native else _RANK_BASE_BYTES
        self._dimension = dimension
        self._base = ranks.count * base
        per_node = (_BYTES_PER_NODE if native else _RANK_BYTES_PER_NODE)[dimension]
        self._per_node = per_node * _factor(case, adaptive, thorough)
        if _stays_on_stencils(case) and not (adaptive or thorough):
            self._per_node = _STENCIL_BYTES_PER_NODE[dimension] * _stencil_factor(case)
        # Read once, since what the run itself holds later is part of the estimate.
        available = ranks.min(memory_available() if native else memory_available(ranks=ranks.on_this_machine()))
        fitting = max(available - base, base / 10) / self._per_node
        self.most_nodes = ranks.count * int(min(fitting, 2**31 // _ENTRIES_PER_NODE[dimension]))
        self._other_remedy = "" if native else " Or run on more ranks and machines."
        if self.most_nodes > ranks.most_nodes:
            self.most_nodes = ranks.most_nodes
            self._other_remedy = " Or use a PETSc with 64-bit indices."

    def needed(self, nodes: int) -> int:
        return int(self._base + self._per_node * nodes)

    def check(self, nodes: int, key: str) -> None:
        if nodes > self.most_nodes:
            shown, side = min(nodes, 10**99), int(self.most_nodes ** (1 / self._dimension)) - 1
            raise InputError(
                f"a mesh of {shown:.3g} nodes needs about {self.needed(shown) / 1e9:.3g} GB of memory,"
                f" and there is room for {self.most_nodes:.3g} nodes",
                f"Use a coarser mesh: at most about {side} cells along each side.{self._other_remedy}",
                key,
            )
