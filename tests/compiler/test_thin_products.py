"""The tiled products against NumPy's, at every kind of edge."""

import itertools

import numpy as np
import pytest

from proxel.compiler.lapack import add_thin_column_products, thin_row_products
from proxel.compiler.machine.translation import compile_kernel


def both_products(rows, vectors, margins, sums):
    thin_row_products(rows, vectors, margins)
    add_thin_column_products(margins[: len(rows)], rows, sums)


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_they_match_numpy(dtype, error):
    run = compile_kernel(both_products, None, False)
    rng = np.random.default_rng(0)
    for count, length, width in itertools.product([1, 7, 16], [5, 64, 1031], [2, 5, 11, 17]):
        rows = rng.random((count, length), dtype)
        vectors = rng.random((width, length), dtype)
        margins = np.full((count + 1, width), -1, dtype)
        sums = np.ones_like(vectors)
        run(rows, vectors, margins, sums)
        np.testing.assert_allclose(margins[:-1], rows @ vectors.T, error)
        np.testing.assert_allclose(sums, 1 + vectors @ rows.T @ rows, error)
        assert (margins[-1] == -1).all()
