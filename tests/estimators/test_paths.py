"""Paths and cross-validation, against scikit-learn."""

import _thread
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import config_context, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold

import proxel
from proxel import losses, penalties
from proxel.estimators.base import SKLEARN_VERSION
from tests.reference import Case, awkward_data

X, Y, WEIGHTS = awkward_data("squared")
CLASSES = np.array(["a", "b", "c"])[awkward_data("multinomial")[1]]
WIDE = np.random.default_rng(0).normal(size=(80, 400)) + Y[:, None] / 10
TALL = np.tile(WIDE, (5, 1)), np.tile(Y, 5)  # Enough rows for folds to run side by side.
TIGHT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.parametrize("data", [X, sp.csc_array(X), WIDE], ids=["dense", "sparse", "wide"])
@pytest.mark.parametrize(
    "options", [{"l1_ratio": 1}, {"l1_ratio": 0.3}, {"l1_ratio": 1, "positive": True}]
)
def test_path_is_scikit_learns(data, options):
    alphas, coefs, gaps = proxel.enet_path(data, Y - 3, alphas=20, eps=0.03, tol=1e-11, **options)
    theirs = linear_model.enet_path(data, Y - 3, alphas=alphas, **options, **TIGHT)[1]
    np.testing.assert_allclose(coefs, theirs, atol=1e-5)
    assert (abs(coefs[:, 0]).max() < 1e-12, coefs[:, 1].any()) == (True, True)
    assert gaps.max() < 1e-10


def test_path_of_several_targets_is_multi_task():
    targets = np.c_[Y, X[:, 0] + Y[::-1]]
    alphas, coefs, _ = proxel.Lasso.path(X, targets, n_alphas=10, tol=1e-11)
    np.testing.assert_allclose(
        coefs, linear_model.lasso_path(X, targets, alphas=alphas, **TIGHT)[1], atol=1e-5
    )


@pytest.mark.parametrize("solver", ["auto", "working-set", "catalyst-miso", "fista"])
def test_every_point_of_a_path_has_a_true_gap(solver):
    y = awkward_data("logistic")[1]
    problem = Case(X, y, "logistic", 1.0, 0.1, True, WEIGHTS).problem(sp.csr_array)
    path = proxel.solve_path(problem, 6, eps=0.01, solver=solver)
    assert path.success
    for scale, result in zip(path.scales, path.results, strict=True):
        Case(X, y, "logistic", scale, 0.1 * scale, True, WEIGHTS).check(result, 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_screening_keeps_every_gap_true(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(80, 1500)) * (rng.random((80, 1500)) < 0.3) * rng.exponential(size=1500)
    data[:, :8] += X
    loss = ["squared", "logistic", "multinomial"][seed % 3]
    y, factors = awkward_data(loss)[1], rng.uniform(0.5, 2, 1500) if seed % 2 else None

    def problem(scale):
        case = Case(data, y, loss, scale, 0.01 * scale, True, WEIGHTS, seed == 4, factors)
        return case, case.problem(sp.csr_array if seed > 2 else np.asarray)

    path = proxel.solve_path(problem(1.0)[1], 5 + 5 * seed, eps=0.03, tol=1e-4)
    assert path.results[1].passes < 5  # Most columns were not read.
    for scale, result in zip(path.scales, path.results, strict=True):
        case, whole = problem(scale)
        assert result.fun == pytest.approx(case.objective(result.x))
        assert result.fun - proxel.solve(whole, tol=1e-10).fun <= result.gap <= 1e-4 * result.fun


@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial"])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_ridge_path_on_wide_data_is_certified_on_the_data(loss, intercept):
    data, y = WIDE[:30] + 3, awkward_data(loss)[1][:30]
    path = proxel.solve_path(
        Case(data, y, loss, l2=1, intercept=intercept, weights=WEIGHTS[:30]).problem(), [1, 0.01]
    )
    for scale, result in zip(path.scales, path.results, strict=True):
        Case(data, y, loss, l2=scale, intercept=intercept, weights=WEIGHTS[:30]).check(result, 1e-6)
        assert len(result.history) <= 2  # The start from the row space left nothing to do.


def test_warm_starts_save_work():
    problem = proxel.LinearProblem(WIDE, Y, losses.Squared(), penalties.L1(1))
    path = proxel.solve_path(problem, 30, eps=0.01)
    cold = [
        proxel.solve(proxel.LinearProblem(WIDE, Y, losses.Squared(), penalties.L1(s))).nit
        for s in path.scales
    ]
    assert sum(result.nit for result in path.results) < 0.7 * sum(cold)


@pytest.mark.parametrize(
    ("name", "options"), [("LassoCV", {}), ("ElasticNetCV", {"l1_ratio": [0.2, 0.9]})]
)
@pytest.mark.parametrize("convert", [np.asfortranarray, sp.csr_array])
def test_least_squares_cv_is_scikit_learns(name, options, convert):
    theirs = getattr(linear_model, name)(**options, **TIGHT).fit(X, Y, WEIGHTS)
    ours = getattr(proxel, name)(tol=1e-11, **options).fit(convert(X), Y, WEIGHTS)
    for attribute in "alphas_", "mse_path_", "alpha_", "coef_", "intercept_":
        np.testing.assert_allclose(
            getattr(ours, attribute), getattr(theirs, attribute), atol=1e-5, strict=True
        )


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("y", [CLASSES, CLASSES == "a"], ids=["three", "two"])
@pytest.mark.parametrize(
    "options",
    [
        {"use_legacy_attributes": True},
        {"use_legacy_attributes": True, "l1_ratios": np.array([0.2, 0.8]), "refit": False},
        {"use_legacy_attributes": False, "l1_ratios": [0.2, 0.8], "class_weight": "balanced"},
    ],
)
def test_logistic_cv_is_scikit_learns(y, options):
    options = options | {"Cs": [3, 0.3, 1], "cv": 3, "scoring": "neg_log_loss"}
    arguments = options | TIGHT
    if SKLEARN_VERSION < (1, 8):
        if not arguments.pop("use_legacy_attributes"):
            pytest.skip("This scikit-learn has only the legacy attributes to compare with.")
        arguments["penalty"] = "elasticnet" if "l1_ratios" in options else "l2"
    theirs = linear_model.LogisticRegressionCV(solver="saga", random_state=0, **arguments).fit(X, y)
    ours = proxel.LogisticRegressionCV(tol=1e-11, **options).fit(X, y)
    for attribute in "C_", "scores_", "coefs_paths_", "coef_":
        mine, other = getattr(ours, attribute), getattr(theirs, attribute)
        if isinstance(other, dict):
            assert mine.keys() == other.keys()
            mine, other = list(mine.values()), list(other.values())
        np.testing.assert_allclose(mine, other, atol=1e-2, strict=True)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-4)


@pytest.mark.parametrize("y", [CLASSES, CLASSES == "a"], ids=["three", "two"])
@pytest.mark.parametrize("name", ["accuracy", "neg_log_loss"])
def test_scores_by_name_are_those_of_scikit_learns_scorers(y, name):
    by_name, by_scorer = (
        proxel.LogisticRegressionCV(scoring=scoring, use_legacy_attributes=False).fit(X, y, WEIGHTS)
        for scoring in (name, get_scorer(name))
    )
    np.testing.assert_allclose(by_name.scores_, by_scorer.scores_, rtol=1e-8)


def test_threads_do_not_change_the_result_and_the_bar_counts_fits(capsys):
    serial, parallel = (
        proxel.LassoCV(alphas=10, n_jobs=jobs, verbose=jobs - 1).fit(*TALL) for jobs in (1, 2)
    )
    np.testing.assert_array_equal(serial.mse_path_, parallel.mse_path_)
    assert "50/50" in capsys.readouterr().err


def test_metadata_reaches_the_splitter_and_the_scorer():
    groups, splitter = np.arange(80) % 4, GroupKFold(4)
    folds = list(splitter.split(X, Y, groups))
    expected = proxel.LassoCV(cv=folds).fit(X, Y, WEIGHTS).mse_path_
    np.testing.assert_array_equal(
        proxel.LassoCV(cv=splitter).fit(X, Y, WEIGHTS, groups=groups).mse_path_, expected
    )
    scores = proxel.LogisticRegressionCV(cv=folds).fit(X, CLASSES, WEIGHTS).scores_["a"]
    with config_context(enable_metadata_routing=True):
        np.testing.assert_array_equal(
            proxel.LassoCV(cv=splitter).fit(X, Y, WEIGHTS, groups=groups).mse_path_, expected
        )
        scorer = get_scorer("accuracy").set_score_request(sample_weight=True)
        model = proxel.LogisticRegressionCV(cv=splitter, scoring=scorer).fit(
            X, CLASSES, WEIGHTS, groups=groups
        )
        np.testing.assert_array_equal(model.scores_["a"], scores)
        assert model.score(X, CLASSES, WEIGHTS) == pytest.approx(
            np.average(model.predict(X) == CLASSES, weights=WEIGHTS)
        )


def test_ctrl_c_stops_parallel_folds():
    model = proxel.LassoCV(solver="ista", tol=1e-13, eps=1e-8, n_jobs=2, max_iter=10**8)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(*TALL)
    time.sleep(0.1)
    assert not [thread for thread in threading.enumerate() if "fold" in thread.name]
    assert model.set_params(solver="auto", tol=1e-6, alphas=3, eps=0.1).fit(WIDE, Y).result_.success


def test_failures_are_reported():
    with pytest.warns(ConvergenceWarning) as caught:
        proxel.LassoCV(solver="ista", max_iter=1, alphas=5).fit(X, Y)
    assert "fits on folds have no certificate" in str(caught[0].message)
    with pytest.warns(ConvergenceWarning, match="From alpha="):
        proxel.lasso_path(X, Y, solver="ista", max_time=0)
    with pytest.raises(ValueError, match="list the alphas"):
        proxel.ElasticNetCV(l1_ratio=0).fit(X, Y)
    with pytest.raises(ValueError, match="In fold 0: Every sample_weight is zero"):
        proxel.LogisticRegressionCV(cv=[(Y > 3, Y <= 3)]).fit(X, CLASSES, Y <= 3)
