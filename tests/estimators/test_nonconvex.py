"""The nonconvex estimators: planted structure, recomputed figures, and other solvers."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import decomposition, neural_network
from sklearn.base import clone
from sklearn.datasets import load_digits, make_circles
from sklearn.linear_model import Lasso
from sklearn.metrics import log_loss

import proxel

rng = np.random.default_rng(0)
PARTS = rng.random((60, 3)) ** 3 @ (rng.random((3, 20)) * (rng.random((3, 20)) < 0.6))
NOISY = PARTS + 0.02 * rng.random(PARTS.shape)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def spiked(n=150, d=60, seed=0):
    rng, loadings = np.random.default_rng(seed), np.zeros((2, d))
    loadings[0, :6], loadings[1, 6:12] = 6**-0.5, np.resize([1, -1], 6) * 6**-0.5
    return rng.normal(size=(n, 2)) * [5, 3.5] @ loadings + rng.normal(size=(n, d)), loadings


def low_rank(shape=(80, 60), noise=0.0, share=0.4):
    rng = np.random.default_rng(1)
    full = 3 + rng.normal(size=(shape[0], 3)) @ rng.normal(size=(3, shape[1]))
    return np.where(rng.random(shape) < share, full + noise * rng.normal(size=shape), np.nan), full


@pytest.mark.parametrize("solver", ["auto", "cd", "ac-acg", "4wd-svrg"])
def test_mcp_gives_least_squares_on_the_planted_support(solver):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 300))
    y = X[:, :4] @ [3, -2, 2, 1.5] + 5 + 0.3 * rng.normal(size=100)
    model = proxel.MCPRegression(0.2, solver=solver).fit(X, y)
    oracle = np.linalg.lstsq(np.c_[X[:, :4], np.ones(100)], y)[0]
    np.testing.assert_allclose(model.coef_, np.r_[oracle[:4], np.zeros(296)], atol=1e-4)
    assert np.count_nonzero(model.coef_) == 4


def test_mcp_weights_and_signs():
    X = np.sqrt(3) * np.eye(3)
    model = proxel.MCPRegression(1, weights=[0, 1, 1], positive=True, fit_intercept=False)
    np.testing.assert_allclose(model.fit(X, X @ [0.5, 2, -5]).coef_, [0.5, 1.5, 0], atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-svrg", "4wd-saga"])
def test_sigmoid_svc_ignores_wrong_labels_far_from_the_boundary(solver):
    X = np.random.default_rng(0).normal(size=(300, 4))
    truth = X[:, 0] > 0
    y = truth & (X[:, 0] + X[:, 1] < 1.8)
    model = proxel.SigmoidSVC(solver=solver).fit(X, y)
    assert model.score(X, truth) > max(0.95, proxel.LinearSVC().fit(X, y).score(X, truth))
    fits = np.tanh((2 * y - 1) * model.decision_function(X))
    np.testing.assert_allclose(model.coef_[0], ((2 * y - 1) * (1 - fits**2)) @ X, atol=1e-3)


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "ac-acg", "4wd-svrg"])
@pytest.mark.parametrize("options", [{}, {"alpha_W": 1e-3, "alpha_H": 3e-4, "l1_ratio": 0.5}])
def test_nmf_reaches_scikit_learns_objective(solver, options):
    def objective(model):
        W, H = model.fit_transform(NOISY), model.components_
        assert min(W.min(), H.min()) >= 0
        assert model.reconstruction_err_ == pytest.approx(np.linalg.norm(NOISY - W @ H))
        sizes = [(M.sum() + (M**2).sum() / 2) / 2 for M in (W, H)]
        return model.reconstruction_err_**2 / 2 + bool(options) * (
            0.02 * sizes[0] + 0.018 * sizes[1]
        )

    model = proxel.NMF(3, solver=solver, tol=1e-6, **options)
    reached = objective(model)
    assert model.result_.fun == pytest.approx(reached)
    assert reached <= objective(decomposition.NMF(3, tol=1e-8, max_iter=50_000, **options)) * 1.0001


def test_nmf_takes_sparse_input_and_fills_holes():
    dense = proxel.NMF(3).fit(PARTS)
    assert dense.reconstruction_err_ < 1e-2 * np.linalg.norm(PARTS)
    np.testing.assert_allclose(
        proxel.NMF(3).fit(sp.csc_array(PARTS)).components_, dense.components_, atol=1e-6
    )
    holed = np.where(np.random.default_rng(0).random(PARTS.shape) < 0.25, np.nan, PARTS)
    for data in holed, sp.csr_array(holed):
        model = proxel.NMF(3, tol=1e-6)
        assert relative_error(model.inverse_transform(model.fit_transform(data)), PARTS) < 1e-3


def test_nmf_revives_a_null_component():
    start = np.vstack([PARTS[:2], np.zeros(20)])
    model = proxel.NMF(init="custom").fit(PARTS, H=start)
    assert model.reconstruction_err_ < 1e-2 * np.linalg.norm(PARTS)
    assert not start[2].any()


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (proxel.NMF(3), NOISY),
        (proxel.NMF(25), NOISY),
        (proxel.FantopePCA(2), spiked()[0]),
        (proxel.MatrixCompletion(), low_rank(noise=0.1)[0]),
    ],
    ids=["nmf", "overcomplete-nmf", "pca", "completion"],
)
@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_transform_agrees_with_fit_transform(model, X, scale):
    fitted = clone(model)
    whole = fitted.fit_transform(scale * X)
    assert relative_error(fitted.transform(scale * X), whole) < 1e-12
    assert (
        relative_error(np.vstack([fitted.transform(scale * row[None]) for row in X]), whole) < 1e-6
    )
    if isinstance(model, proxel.NMF):
        assert relative_error(fitted.inverse_transform(whole), scale * X) < 0.05
    else:
        assert relative_error(whole / scale, clone(model).fit_transform(X)) < 1e-3


@pytest.mark.exhaustive
@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-svrg"])
def test_dictionary_learning_finds_planted_atoms(solver):
    rng = np.random.default_rng(0)
    atoms = rng.normal(size=(10, 12))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    X = rng.normal(size=(500, 10)) * (rng.random((500, 10)) < 0.15) @ atoms
    model = proxel.DictionaryLearning(12, alpha=0.1, solver=solver, tol=1e-3)
    codes = model.fit_transform(X)
    assert abs(atoms @ model.components_.T).max(axis=1).min() > 0.99
    assert np.linalg.norm(model.components_, axis=1).max() <= 1 + 1e-12
    error = np.sum((X - model.inverse_transform(codes)) ** 2) / 2
    assert model.result_.fun == pytest.approx(error + 0.1 * abs(codes).sum())


@pytest.mark.parametrize(
    ("algorithm", "positive"),
    [
        ("lasso_lars", False),
        ("omp", False),
        ("threshold", False),
        ("threshold", True),
    ],
)
def test_codes_are_scikit_learns(algorithm, positive):
    X = np.random.default_rng(0).normal(size=(40, 8))
    options = dict(
        transform_algorithm=algorithm,
        transform_alpha=0.3,
        transform_n_nonzero_coefs=3,
        split_sign=True,
        positive_code=positive,
    )
    model = proxel.DictionaryLearning(10, positive_dict=positive, **options).fit(X)
    theirs = decomposition.SparseCoder(model.components_, **options)
    np.testing.assert_allclose(model.transform(X), theirs.transform(X), atol=1e-4)
    assert (model.components_.min() >= 0) == positive


def test_positive_codes_solve_their_lasso():
    X = np.random.default_rng(0).normal(size=(40, 8))
    options = dict(transform_algorithm="lasso_cd", positive_code=True, positive_dict=True)
    model = proxel.DictionaryLearning(10, transform_alpha=0.3, **options).fit(X)
    lasso = Lasso(0.3 / 8, fit_intercept=False, positive=True, tol=1e-12, max_iter=100_000)
    expected = lasso.fit(model.components_.T, X.T).coef_
    np.testing.assert_allclose(model.transform(X), expected, atol=1e-6)
    assert model.components_.min() >= 0


@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-ista"])
def test_fantope_pca_finds_planted_supports(solver):
    X, loadings = spiked()
    model = proxel.FantopePCA(2, solver=solver).fit(X)
    np.testing.assert_array_equal(model.components_.any(axis=0), loadings.any(axis=0))
    np.testing.assert_allclose(abs(model.components_ @ loadings.T), np.eye(2), atol=0.1)
    np.testing.assert_allclose(model.components_ @ model.components_.T, np.eye(2), atol=1e-12)


def test_fantope_pca_without_a_penalty_is_pca():
    X = spiked()[0]
    model, plain = proxel.FantopePCA(2, alpha=0).fit(X), decomposition.PCA(2).fit(X)
    np.testing.assert_allclose(model.components_, plain.components_, atol=1e-6)
    np.testing.assert_allclose(model.explained_variance_ratio_, plain.explained_variance_ratio_)


@pytest.mark.parametrize(("noise", "bound"), [(0, 1e-3), (0.3, 0.06)])
def test_completion_recovers_a_planted_matrix(noise, bound):
    holed, full = low_rank(noise=noise)
    model = proxel.MatrixCompletion()
    filled, holes = model.fit_transform(holed), np.isnan(holed)
    assert relative_error(filled[holes], full[holes]) < bound
    assert np.count_nonzero(model.singular_values_ > 0.1 * model.singular_values_[0]) == 3
    np.testing.assert_array_equal(filled[~holes], holed[~holes])
    np.testing.assert_allclose(model.predict_entries(*np.nonzero(holes)), filled[holes], atol=2e-2)


@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-ista"])
@pytest.mark.parametrize("shape", [(30, 20), (85, 110)])
def test_completion_is_stationary_in_the_whole_matrix(solver, shape):
    holed = low_rank(shape, 0.3, 0.6)[0]
    model = proxel.MatrixCompletion(3, theta=10, fit_effects=False, solver=solver, tol=1e-7).fit(
        holed
    )
    U, s, V = model.row_factors_, model.singular_values_, model.components_
    errors = np.nan_to_num(U * s @ V - holed)
    rest = errors + U * (30 / (10 + s)) @ V
    assert model.result_.fun == pytest.approx(np.sum(errors**2) / 2 + 30 * np.log1p(s / 10).sum())
    assert max(abs(U.T @ rest).max(), abs(rest @ V.T).max()) < 1e-4
    assert np.linalg.norm(rest, 2) <= 3 + 1e-4


def test_completion_keeps_stored_zeros_and_stays_sparse():
    rng = np.random.default_rng(0)
    places = np.divmod(rng.choice(5000 * 4000, 30_000, replace=False), 4000)
    stored = sp.coo_array((1.0 * (places[1] % 2), places), shape=(5000, 4000))
    proxel.MatrixCompletion(1.0).fit(low_rank()[0])  # Loading the kernels takes memory too.
    tracemalloc.start()
    model = proxel.MatrixCompletion(1.0).fit(stored)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 4000  # An eighth of the dense matrix.
    assert abs(model.predict_entries(*places) - stored.data).mean() < 0.1


@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-svrg"])
def test_network_learns_a_curved_boundary(solver):
    X, y = make_circles(200, noise=0.05, factor=0.5, random_state=0)
    model = proxel.MLPClassifier(12, alpha=0.01, solver=solver).fit(3 * X, y)
    assert model.score(3 * X, y) == 1
    penalty = 0.01 / 400 * sum(np.sum(weights**2) for weights in model.coefs_)
    assert model.loss_ == pytest.approx(log_loss(y, model.predict_proba(3 * X)) + penalty)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
@pytest.mark.parametrize("convert", [np.float32, sp.csr_array, lambda X: 1e3 * X + 1e4])
def test_network_matches_scikit_learns_accuracy(convert):
    X, y = load_digits(return_X_y=True)
    theirs = neural_network.MLPClassifier(30, random_state=0).fit(X[::2] / 16, y[::2])
    model = proxel.MLPClassifier(30, warm_start=True).fit(convert(X[::2]), y[::2])
    assert model.score(convert(X[1::2]), y[1::2]) >= theirs.score(X[1::2] / 16, y[1::2]) - 0.01
    assert model.fit(convert(X[::2]), y[::2]).n_iter_ <= 1


@pytest.mark.parametrize(
    ("model", "X", "complaint"),
    [
        (proxel.NMF(2), -np.eye(3)[::-1], "Negative values .* row 0, column 2"),
        (proxel.NMF(2, beta_loss="kullback-leibler"), PARTS, "only beta_loss"),
        (proxel.NMF(30, init="nndsvd"), PARTS, "at most 20 components"),
        (proxel.NMF(2, init="custom"), PARTS, "Pass H"),
        (proxel.NMF(2), 1e200 * PARTS, "Rescale"),
        (proxel.NMF(2, solver="miso"), PARTS, "needs a convex problem.*alternating"),
        (proxel.DictionaryLearning(0), PARTS, "n_components must be"),
        (proxel.DictionaryLearning(2, dict_init=np.eye(3)), PARTS, "dict_init must have shape"),
        (proxel.FantopePCA(21), PARTS, "exceeds n_features=20"),
        (proxel.FantopePCA(gamma=1, beta=1), PARTS, "beta must exceed"),
        (proxel.FantopePCA(solver="4wd-svrg"), PARTS, "needs a LinearProblem or a FiniteSum"),
        (proxel.MatrixCompletion(), np.full((3, 3), np.nan), "no known entry"),
        (proxel.MatrixCompletion(0), PARTS, "alpha must be"),
        (proxel.MLPClassifier((5, 5)), PARTS, "one layer"),
        (proxel.MLPClassifier(activation="relu"), PARTS, "Choose from 'softplus'"),
    ],
)
def test_bad_input(model, X, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(X, np.arange(len(X)) % 2)
