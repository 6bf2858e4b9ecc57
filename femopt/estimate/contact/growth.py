"""Placing the free boundary within its cells, from the way in which the gap grows beyond it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from femopt.arrays import Floats, Indices, Mask
from femopt.estimate.contact.patch import Patch, rings
from femopt.estimate.contact.rim import Crossings, Rim, breaks
from femopt.estimate.contact.side import Side
from femopt.estimate.contact.support import faces_at
from femopt.fem.sites import marks
from femopt.fem.space import Space
from femopt.mesh import topology

# The third layer of free nodes is this many edges from the second layer in contact.
_REACH = 4
# A pressure within this part of its neighbours' mean has no jump that would show in the size.
_SLIGHT = 0.005
# Nodes whose variance in some direction is below this part of the largest lie on a surface across it.
_FLAT = 0.02


@dataclass(frozen=True, eq=False)
class Balance:
    """The nodes around the edge of a contact set that has the mesh's own dimension."""

    nodes: Indices
    inside: Mask
    additions: Floats
    """The measure to be added to the nodes' own."""
    broken: Mask
    """Whether a jump or a kink of the obstacle ends the contact there."""

    def rim(self, space: Space, side: Side | None = None) -> Rim:
        """Share the additions among the edges. The obstacle's `side` is needed if some nodes are broken."""
        on, off = (marks(space.size, self.nodes[which]) for which in (self.inside, ~self.inside))
        cells = space.mesh.cells_of(space.cells_at(on & space.widened(off)))
        crossings = Crossings.of(space.mesh, cells, on)
        ends = np.searchsorted(self.nodes, [crossings.inner, crossings.outer])
        shares = self.additions / np.maximum(np.bincount(ends.ravel(), minlength=len(self.nodes)), 1)
        return _rim(side, crossings, self.broken[ends[0]] | self.broken[ends[1]], shares[ends].sum(axis=0))


def balance(side: Side, on: Mask) -> Balance:
    """Find the part of each node's share that is in contact.

    The forces needed to lay u on the obstacle, less those that act, are the divergence of the gap's flux. That is the
    needed pressure c where there is a gap, and 0 in contact. So their ratio to c·∫φᵢ is the free part of node i's
    share. It is a balance of forces, and so its sum is as accurate as the contact force, for any energy.
    """
    space = side.problem.space
    edge = on & space.widened(~on)
    first = space.widened(edge)
    patch = Patch.of(space, first | (rings(space, first, _REACH - 2) & ~on))
    nodes = patch.nodes
    inside, layers = on[nodes], [edge[nodes]]
    seen = inside.copy()
    for _ in range(_REACH - 1):
        layers.append(patch.beside(layers[-1]) & ~seen)
        seen |= layers[-1]
    behind = patch.beside(layers[0]) & inside & ~layers[0]
    band = (behind | layers[0] | layers[1]) & ~side.held[nodes]
    mass = side.problem.mass[nodes]
    # Where there is no obstacle, the force is only what the solver has left of the gradient.
    needed = np.where(np.isfinite(side.bound[nodes]), side.needed[nodes], np.nan)
    with np.errstate(all="ignore"):
        pressures = _outer_pressures(side, patch, needed, [behind, *layers[1:]], 2 + behind - layers[1])
        free = (needed - side.pushing(nodes)) / (pressures * mass)
    # At a jump or a kink of the obstacle the gap opens at once, and the ratio grows without bound under refinement.
    broken = band & ~((pressures > 0) & (np.abs(free - 0.5) <= 1.5))
    broken |= patch.beside(broken)
    additions = np.where(band & ~broken, (~inside - free) * mass, 0.0)
    # The second layer in contact has no edges to the free side, so it hands its additions on.
    additions += patch.around(additions * behind / np.maximum(patch.around(layers[0]), 1)) * layers[0]
    return Balance(nodes, inside, additions * ~behind, broken)


def _outer_pressures(side: Side, patch: Patch, needed: Floats, layers: list[Mask], steps: Indices) -> Floats:
    """Return the needed pressure at each node, unless it jumps at the free boundary, as a load may.

    Then it is extrapolated from the free side, by so many `steps`. The `layers` are the second one in contact and the
    first three that are free.
    """
    mass = side.problem.mass[patch.nodes]
    usable = ~side.on_boundary[patch.nodes] & ~side.held[patch.nodes] & np.isfinite(needed)
    own = needed / mass
    bends = patch.around(np.where(usable, own, 0.0)) / patch.around(usable) / own - 1
    if not (np.abs(bends[usable & (steps < 3) & ~layers[2] & ~layers[3]]) > _SLIGHT).any():
        return own
    columns = [np.where(layer & usable, values, 0.0) for values in (needed, mass) for layer in layers]
    forces, masses = np.split(patch.spread(np.column_stack(columns), _REACH).T, 2)
    behind, first, second, third = forces / masses
    slope = second - third
    smooth_outside = np.abs(first - second) < np.abs(first - behind) / 2
    jumps = smooth_outside & (np.abs(behind - second) > 2 * _REACH * np.abs(slope))
    return np.where(jumps, second + steps * slope, own)


def thin_rim(side: Side, on: Mask, thin: Mask, dimension: int) -> Rim:
    """Return the rim of the `thin` contact, which lies on faces or lines of this dimension, as Signorini's does.

    At a distance d beyond it the gap is a·d^(3/2), and the mesh adds b·h²·d^(−1/2). So gap^(4/3) is a parabola in d,
    whose vertex is the free boundary. Fitting it over about h^(2/3) balances the terms that are left out.
    """
    mesh, space = side.problem.mesh, side.problem.space
    reach = max(_REACH, round(space.total_nodes ** (1 / (3 * mesh.dimension))))
    near = rings(space, thin, reach - 1) & ~on
    faces = faces_at(mesh.cells_of(side.problem.space.cells_at(near)), near, dimension + 1)
    faces = faces[side.on_boundary[faces].all(axis=1)] if side.on_boundary[thin].all() else faces
    continues = side.continues(faces) if len(faces) else np.zeros(faces.shape, dtype=bool)
    crossings = Crossings.of(mesh, faces[(continues & thin[faces]).any(axis=1)], on)
    if not len(crossings.inner):
        return Rim(crossings, np.zeros(0), np.zeros(0))
    starts, which = np.unique(crossings.inner, return_inverse=True)
    pairs = _free_nodes_around(starts, faces[continues.all(axis=1)], on, reach)
    lengths = np.linalg.norm(crossings.at(1.0) - crossings.at(0.0), axis=1)
    spacing = np.bincount(which, lengths) / np.bincount(which)
    normals, distances = _vertices(side, starts, spacing, *pairs)
    moves = distances[which] - (normals[which] * (crossings.at(0.5) - crossings.at(0.0))).sum(axis=1)
    additions = moves * (normals[which] * crossings.facets).sum(axis=1)
    broken = ~(np.abs(distances) <= 2 * spacing)[which]
    return _rim(side, crossings, broken, np.where(broken, 0.0, additions))


def _free_nodes_around(starts: Indices, faces: Indices, on: Mask, reach: int) -> tuple[Indices, Indices]:
    """Return pairs of a place in `starts` and a free node that is within `reach` edges of the faces from it."""
    nodes = np.union1d(starts, faces)
    ends = np.searchsorted(nodes, topology.faces(faces, 2)).T
    links = csr_array((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())), (len(nodes), len(nodes)))
    places = np.arange(len(starts))
    reached = csr_array((np.ones(len(starts)), (places, np.searchsorted(nodes, starts))), (len(starts), len(nodes)))
    for _ in range(reach):
        reached = reached + reached @ links
    rows, columns = reached.nonzero()
    free = ~on[nodes[columns]]
    return rows[free], nodes[columns[free]]


def _vertices(side: Side, starts: Indices, spacing: Floats, rows: Indices, nodes: Indices) -> tuple[Floats, Floats]:
    """Return the direction in which the gap grows from each start, and the distance to the vertex of its parabola."""

    def total(values: Floats) -> Floats:
        return np.bincount(rows, values, len(starts)).astype(float)

    mesh = side.problem.mesh
    offsets = (mesh.points_of(nodes) - mesh.points_of(starts[rows])) / spacing[rows, None]
    with np.errstate(all="ignore"):
        heights = (side.gap[nodes] / total(side.gap[nodes])[rows]).clip(0) ** (4 / 3)
        # The root of the parabola is nearly a plane, whose slope is fitted first.
        centred = [offset - (total(offset) / total(np.ones(len(rows))))[rows] for offset in offsets.T]
        spreads = np.nan_to_num([[total(a * b) for a in centred] for b in centred]).T
        rises = np.nan_to_num([total(np.sqrt(heights) * a) for a in centred]).T
        normals = np.einsum("kab,kb->ka", np.linalg.pinv(spreads, _FLAT, hermitian=True), rises)
        normals = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        along = (offsets * normals[rows]).sum(axis=1)
        weights = np.exp(along**2 - (offsets**2).sum(axis=1)) * (along > 0)
        moments = np.array([total(weights * along**power) for power in range(5)]).T
        matrices = moments[:, np.add.outer(range(3), range(3))]
        sides = np.array([total(weights * heights * along**power) for power in range(3)]).T
        enough = np.linalg.matrix_rank(matrices, hermitian=True) == 3
        matrices[~enough] = np.eye(3)
        _, slope, curvature = np.linalg.solve(matrices, sides[..., None])[..., 0].T
        return normals, np.where(enough & (curvature > 0), -spacing * slope / (2 * curvature), np.nan)


def _rim(side: Side | None, crossings: Crossings, broken: Mask, additions: Floats) -> Rim:
    fractions = np.full(len(broken), np.nan)
    if side:
        fractions[broken] = breaks(side, crossings.inner[broken], crossings.outer[broken])
    return Rim(crossings, fractions, np.where(broken, 0.0, additions))
