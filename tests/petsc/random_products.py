"""Multiply random matrices over the ranks, and print how far each product is from SciPy's, as a JSON list."""

import json

import numpy as np
from scipy import sparse

from femopt.backends.petsc.blocks import Blocks
from femopt.backends.petsc.product import TripleProduct
from femopt.backends.petsc.share import PieceShare
from femopt.backends.petsc.world import World

FINE, COARSE = 120, 40
WORLD = World()


def share_of(ends):
    own = np.arange(*ends[WORLD.index : WORLD.index + 2])
    return PieceShare(own, np.full(len(own), WORLD.index), np.zeros(len(own), dtype=bool), 0, None, 1.0)


def own_rows(whole, share):
    return whole[slice(*share.starts[share.index : share.index + 2])]


def distributed(whole, target, source):
    rows = own_rows(whole, target)
    blocks = Blocks(rows, np.arange(whole.shape[1], dtype=source.numbers().dtype), target, source)
    return blocks.matrix(blocks.entries(rows))


def pattern(random, columns):
    """Return rows with an entry on the slanted diagonal, and some near it."""
    centres = np.arange(FINE) * columns // FINE
    apart = np.abs(centres[:, None] - np.arange(columns))
    return (apart == 0) | (apart < 3) & (random.random(apart.shape) < 0.2)


def gaps(seed):
    random = np.random.default_rng(seed)
    cuts = np.sort(random.choice([0, 5, 6, 20, 31, COARSE], WORLD.count - 1))
    shifted = np.sort(np.clip(cuts * FINE // COARSE + random.integers(-4, 5, len(cuts)), 0, FINE))
    fine, coarse = share_of([0, *shifted, FINE]), share_of([0, *cuts, COARSE])
    links = pattern(random, FINE)
    A, P = (sparse.csr_array(marks, dtype=float) for marks in (links | links.T, pattern(random, COARSE)))
    matrix, prolongation = distributed(A, fine, fine), distributed(P, fine, coarse)
    product = TripleProduct(matrix, prolongation, coarse)
    for _ in range(2):
        for whole, held in (A, matrix), (P, prolongation):
            whole.data = random.normal(size=whole.nnz) * (random.random(whole.nnz) < 0.8)
            held.refill(own_rows(whole, fine))
        got = sparse.csr_array(product.update().petsc.getValuesCSR()[::-1], (coarse.own, COARSE))
        yield WORLD.max(np.abs(got.toarray() - own_rows((P.T @ A @ P).toarray(), coarse)).max(initial=0.0))


if __name__ == "__main__":
    found = [float(gap) for seed in range(30) for gap in gaps(seed)]
    if WORLD.index == 0:
        print(json.dumps(found))
