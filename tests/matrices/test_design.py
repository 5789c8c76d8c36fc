import numpy as np
import pytest
import scipy.sparse as sp

from proxel.matrices import DenseDesign, check_matrix, design_of, make_design
from tests.reference import awkward_data


@pytest.mark.parametrize(
    "convert", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array]
)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("width", [1, 3, 6])
def test_products_are_those_of_the_centred_matrix(convert, intercept, width):
    X, _, weights = awkward_data("squared", n=83, d=13)
    X[:, 0] += 1e7
    weights /= weights.sum()
    design = make_design(check_matrix(convert(X)), weights, intercept)
    centred = X - intercept * (weights @ X)
    explicit = np.c_[centred, np.full(len(X), design.constant)]
    rng = np.random.default_rng(0)
    right, left = rng.normal(size=(14, width)), rng.normal(size=(83, width))
    np.testing.assert_allclose(design.multiply(right), explicit @ right, atol=1e-6)
    np.testing.assert_allclose(design.multiply_transposed(left), explicit.T @ left, atol=1e-6)
    np.testing.assert_allclose(design.variances, weights @ centred**2)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_a_constant_column_has_no_variance(convert):
    X = np.c_[np.full(7, 0.1), np.arange(7.0)]
    assert make_design(check_matrix(convert(X)), np.full(7, 1 / 7), True).variances[0] == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_usable_input_is_not_copied(dtype):
    X = np.ones((5, 3), dtype)
    assert np.shares_memory(check_matrix(X), X)
    assert np.shares_memory(check_matrix(X.T), X)
    sparse = sp.csr_array(X)
    assert np.shares_memory(check_matrix(sparse).data, sparse.data)


@pytest.mark.parametrize(
    ("rows", "share", "is_dense"), [(1000, 0.5, True), (1000, 0.1, False), (30_000, 0.5, False)]
)
def test_only_a_small_and_full_sparse_matrix_is_made_dense(rows, share, is_dense):
    X = sp.csr_array(np.random.default_rng(0).random((rows, 50)) < share, dtype=float)
    design = design_of(X)[1](np.full(rows, 1 / rows), False)
    assert isinstance(design, DenseDesign) == is_dense
    np.testing.assert_allclose(design.multiply(np.ones((51, 1)))[:, 0], X.sum(axis=1))


@pytest.mark.parametrize(("part", "value"), [("indices", 3), ("indices", -1), ("indptr", 99)])
def test_damaged_sparse_matrix_is_refused(part, value):
    X = sp.csr_array(np.ones((4, 3)))
    getattr(X, part)[1] = value
    with pytest.raises(ValueError, match="damaged sparse matrix"):
        check_matrix(X)


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("width", [1, 3, 6])
def test_gram_matrix_and_column_squares(convert, intercept, width):
    X, _, weights = awkward_data("squared", n=83, d=13)
    weights /= weights.sum()
    design = make_design(check_matrix(convert(X)), weights, intercept)
    explicit = np.c_[X - intercept * (weights @ X), np.full(len(X), design.constant)]
    chosen = np.arange(1, 83, 2)
    factors = np.random.default_rng(0).random((len(chosen), width))
    expanded = np.array([np.kron(*pair) for pair in zip(explicit[chosen], factors, strict=True)])
    for dtype, atol in [(np.float64, 1e-12), (np.float32, 1e-4)]:
        np.testing.assert_allclose(
            design.gram(chosen, factors, dtype), expanded.T @ expanded, atol=atol
        )
    np.testing.assert_allclose(design.column_squares(weights**2), weights**2 @ explicit**2)
