"""Faults that users of similar libraries have met."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning

import proxel
from tests.reference import LINEAR, Case, awkward_data

EVERY = [name for name in LINEAR if name != "working-set"]  # It needs an l1 term.
PROXIMAL = [name for name in LINEAR if not name.endswith("sag")]
X, Y, WEIGHTS = awkward_data("squared")
CLASSES = awkward_data("multinomial")[1]


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", PROXIMAL)
def test_does_not_stop_because_nothing_moved(name):
    column, y = np.array([[-1.0], [0.0], [1.0], [2.0]]), np.array([-1.0, 0.0, 1.0, 2.0])
    for seed in range(200 if name in ("auto", "saga", "miso") else 10):
        model = proxel.ElasticNet(
            0.5, fit_intercept=False, solver=name, random_state=seed, tol=1e-10
        )
        assert model.fit(column, y).coef_[0] == pytest.approx((1.5 - 0.25) / (1.5 + 0.25), abs=1e-4)


@pytest.mark.parametrize("name", PROXIMAL)
def test_tolerance_does_not_depend_on_units(name):
    plain = proxel.Lasso(0.1, solver=name).fit(X, Y).coef_
    for scale in (1e-6, 1e6):
        scaled = proxel.Lasso(0.1 * scale, solver=name).fit(X, Y * scale).coef_
        np.testing.assert_array_equal(scaled != 0, plain != 0)
        np.testing.assert_allclose(scaled / scale, plain, atol=2e-3)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_unscaled_columns(convert):
    scaled = X * np.geomspace(1e-3, 1e6, 8)
    centred = scaled - scaled.mean(0)
    exact = np.linalg.lstsq(np.r_[centred, np.eye(8)], np.r_[Y - Y.mean(), np.zeros(8)])[0]
    np.testing.assert_allclose(
        proxel.Ridge().fit(convert(scaled), Y).coef_, exact, rtol=1e-5, atol=1e-14
    )
    for ratio in (0, 1):
        assert (
            proxel.LogisticRegression(l1_ratio=ratio).fit(convert(scaled), CLASSES).result_.success
        )


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_hinge_loss_on_unscaled_columns(penalty):
    data, labels = load_breast_cancer(return_X_y=True)
    case = Case(data, 2.0 * labels - 1, "hinge", intercept=True, **{penalty: 1 / len(labels)})
    case.check(proxel.LinearSVC(penalty, "hinge", max_iter=500).fit(data, labels).result_, 1e-6)


def test_a_large_mean_without_an_intercept_does_not_pass_for_a_perfect_fit():
    data = np.c_[np.full(len(Y), 1e8), X[:, :4]]
    model = proxel.Ridge(1e-9, fit_intercept=False, solver="lbfgs").fit(data, Y + 1e8)
    np.testing.assert_allclose(
        model.coef_[1:], proxel.Ridge(1e-9).fit(X[:, :4], Y).coef_, atol=1e-2
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("entry", [1e3, 1e100, 1e200])
def test_a_huge_entry_gives_a_finite_result_or_a_clear_error(name, entry):
    spoiled = X.copy()
    spoiled[0, 0] = entry
    model = proxel.LogisticRegression(solver=name, max_iter=50)
    if entry > 1e150:
        with pytest.raises(ValueError, match="Column 0 of X is too large"):
            model.fit(spoiled, CLASSES > 0)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(spoiled, CLASSES > 0)
    assert np.isfinite(model.coef_).all()
    assert model.result_.fun <= model.result_.history[0].fun * (1 + 1e-14)


def test_float32_with_a_million_rows_and_a_constant_column():
    rng = np.random.default_rng(0)
    tall = rng.normal(size=(1_000_000, 4)).astype(np.float32)
    tall[:, 0] = 0.1
    y = tall[:, 1] + rng.logistic(size=len(tall)) > 0
    model = proxel.LogisticRegression(tol=1e-10).fit(tall, y)
    assert model.coef_.dtype == np.float32
    np.testing.assert_allclose(model.coef_[0], [0, 1, 0, 0], atol=0.01)


@pytest.mark.parametrize("name", PROXIMAL)
def test_degenerate_duals(name):
    full = X[:, :4]
    exact = np.linalg.lstsq(np.c_[full, np.ones(len(Y))], Y)[0]
    if name in EVERY:
        np.testing.assert_allclose(
            proxel.Lasso(0, solver=name).fit(full, Y).coef_, exact[:4], atol=1e-4
        )
    constant = proxel.Lasso(0.1, solver=name).fit(X, np.full(len(Y), 0.1))
    assert (constant.intercept_, abs(constant.coef_).max()) == (0.1, 0)
    above_maximum = proxel.Lasso(100, solver=name).fit(X, Y)
    assert not above_maximum.coef_.any()
    assert above_maximum.intercept_ == pytest.approx(Y.mean(), rel=1e-14)


def test_separation_is_named():
    with pytest.warns(ConvergenceWarning, match="separation"):
        model = proxel.LogisticRegression(penalty=None).fit(X, X[:, 0] > 0.1)
    assert model.score(X, X[:, 0] > 0.1) == 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", PROXIMAL)
def test_intercept_on_sparse_data_with_duplicate_and_unsorted_entries(name):
    halves = sp.csr_array(X[:, ::-1] / 2)
    messy = sp.csr_array(
        (halves.data.repeat(2), (7 - halves.indices).repeat(2), 2 * halves.indptr), shape=X.shape
    )
    stored = messy.data.copy(), messy.indices.copy()
    case = Case(X, Y + 1000, "squared", 0.025, 0.025, True, WEIGHTS)
    for data in (X, messy, sp.csc_array(X)):
        model = proxel.ElasticNet(0.05, solver=name, tol=1e-11).fit(data, Y + 1000, WEIGHTS)
        np.testing.assert_allclose(
            np.append(model.coef_, model.intercept_), case.solution, atol=1e-4
        )
    np.testing.assert_array_equal((messy.data, messy.indices), stored)


@pytest.mark.parametrize("name", EVERY)
def test_intercept_is_not_penalised(name):
    model = proxel.LogisticRegression(C=1e-8, solver=name, tol=1e-12).fit(X, np.arange(80) >= 8)
    assert model.intercept_[0] == pytest.approx(np.log(9), abs=1e-5)


@pytest.mark.parametrize("name", ["auto", "cd", "saga", "qning-miso"])
def test_index_and_memory_layouts(name, tmp_path):
    def fit(data):
        return proxel.Ridge(solver=name, tol=1e-12).fit(data, Y, WEIGHTS).coef_

    np.save(tmp_path / "X.npy", X)
    wide_indices = sp.csr_array(X)
    wide_indices.indices = wide_indices.indices.astype(np.int64)
    wide_indices.indptr = wide_indices.indptr.astype(np.int64)
    before = X.copy(), Y.copy(), WEIGHTS.copy()
    for data in (
        wide_indices,
        np.load(tmp_path / "X.npy", mmap_mode="r"),
        X.repeat(2, axis=1)[:, ::2],
        X.tolist(),
    ):
        np.testing.assert_allclose(fit(data), fit(X), atol=1e-5)
    for array, copy in zip((X, Y, WEIGHTS), before, strict=True):
        np.testing.assert_array_equal(array, copy)


@pytest.mark.parametrize("name", ["auto", "saga", "catalyst-miso"])
def test_warm_start_saves_work_and_is_never_stale(name):
    options = {"solver": name, "tol": 1e-10}
    warm = proxel.LogisticRegression(warm_start=True, **options).fit(X, CLASSES)
    cold_count = warm.n_iter_[0]
    assert warm.set_params(C=1.001).fit(X, CLASSES).n_iter_[0] < cold_count
    for data, y in [
        (X[:40], CLASSES[:40]),
        (X[:, :5], CLASSES),
        (X[:, :5], CLASSES > 0),
        (X[:, :5], CLASSES < 1),
    ]:
        cold = proxel.LogisticRegression(C=1.001, **options).fit(data, y)
        np.testing.assert_allclose(warm.fit(data, y).coef_, cold.coef_, atol=1e-3)


def test_a_class_without_weight_is_never_predicted():
    model = proxel.LogisticRegression(tol=1e-10).fit(X, CLASSES, sample_weight=CLASSES > 0)
    binary = proxel.LogisticRegression(C=2, tol=1e-10).fit(X[CLASSES > 0], CLASSES[CLASSES > 0])
    np.testing.assert_allclose(model.predict_proba(X)[:, 1:], binary.predict_proba(X), atol=1e-4)


def test_a_missed_tolerance_warns_with_the_figure_and_advice():
    with pytest.warns(ConvergenceWarning, match=r"duality gap of .* Raise max_iter"):
        model = proxel.Lasso(0.01, solver="ista", max_iter=2).fit(X, np.c_[0 * Y, Y])
    assert not model.result_.success
    assert model.result_.message.startswith("Output 1")


@pytest.mark.parametrize(
    ("model", "y", "complaint"),
    [
        (proxel.LogisticRegression(), np.ones(80), "only one class, 1.0"),
        (proxel.LogisticRegression(C=0), CLASSES, "C must be"),
        (proxel.LogisticRegression(penalty="l3"), CLASSES, "Unknown penalty 'l3'"),
        (proxel.LogisticRegression(solver="adam"), CLASSES, "Unknown solver 'adam'"),
        (proxel.LogisticRegression(class_weight={0: -1}), CLASSES, r"class_weight\[0\] must be"),
        (proxel.LogisticRegression(class_weight="even"), CLASSES, "Unknown class_weight"),
        (proxel.LinearSVC(loss="hinge", solver="saga"), CLASSES, "needs a smooth loss"),
        (proxel.ElasticNet(l1_ratio=2), Y, "l1_ratio must be .* <= 1"),
        (proxel.Lasso(-1), Y, "alpha must be"),
        (proxel.Lasso(), np.where(np.arange(80) == 9, np.nan, Y), "y contains NaN at index 9"),
        (proxel.Ridge([1, 2]), Y, "alpha has 2 entries, but y has 1 targets"),
    ],
)
def test_bad_input(model, y, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(X, y)


def test_a_C_that_has_no_effect_gets_a_warning():
    labels = np.arange(len(X)) % 2
    common = X[:, :4]  # A column that one row uses would separate that row.
    with pytest.warns(UserWarning, match="penalty=None overrides C=4") as caught:
        proxel.LogisticRegression(None, C=4).fit(common, labels)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for C in 1, np.inf:
            proxel.LogisticRegression(None, C=C).fit(common, labels)
