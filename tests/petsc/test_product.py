"""The coarse operators. Wrong ones would only slow multigrid down, so the solves do not check them."""

import json
from pathlib import Path


def test_the_product_is_scipys_on_uneven_and_empty_ranks(mpi):
    done = mpi.python(4, Path(__file__).with_name("random_products.py"))
    assert done.returncode == 0, done.stderr
    assert max(json.loads(done.stdout)) < 1e-12
