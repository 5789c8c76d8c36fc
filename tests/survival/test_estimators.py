import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import LeaveOneOut, ShuffleSplit, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import proxel
from proxel import CoxRegression, CoxRegressionCV
from tests.survival.reference import draw

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")


def structured(study):
    return np.array(list(zip(study.event, study.time, strict=True)), [("e", "?"), ("t", "f8")])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("alpha", "ratio"), [(0.0, 0.0), (0.05, 0.5)])
def test_coefficients(ties, alpha, ratio):
    study = draw(0)
    model = CoxRegression(alpha, l1_ratio=ratio, ties=ties, tol=1e-12 if alpha else 1e-6)
    model.fit(study.X, study.y, **study.extras)
    expected = study.optimum(ties, alpha * ratio, alpha * (1 - ratio))[1]
    np.testing.assert_allclose(model.coef_, expected, atol=1e-5)
    np.testing.assert_allclose(model.predict(study.X), study.X @ model.coef_)


def test_forms_of_the_data():
    study = draw(1, plain=True)
    expected = CoxRegression().fit(study.X, study.y).coef_
    columns = {"time": study.time.astype(int), "event": study.event}
    for y in structured(study), pd.DataFrame(columns), pl.DataFrame(columns), study.y.tolist():
        np.testing.assert_array_equal(CoxRegression().fit(study.X, y).coef_, expected)
    frame = pd.DataFrame({"dose": study.X[:, 0], "arm": np.where(study.X[:, 3] > 0, "b", "a")})
    table = CoxRegression().fit(frame, study.y).coefficients()
    w = CoxRegression().fit(np.c_[study.X[:, 0], study.X[:, 3] > 0], study.y).coef_
    np.testing.assert_allclose([table["dose"], table["arm=b"] - table["arm=a"]], w, atol=1e-5)


def test_standardize_and_repeated_rows():
    study, counts = draw(2, plain=True), np.arange(60) % 3
    X, options = study.X * [1, 100, 0.01, 1] + 5, dict(l1_ratio=0.5, ties="breslow", tol=1e-11)
    model = CoxRegression(0.05, standardize=True, **options).fit(X, study.y, sample_weight=counts)
    X, y = X.repeat(counts, axis=0), study.y.repeat(counts, axis=0)
    plain = CoxRegression(0.05, **options).fit(X / X.std(axis=0), y)
    np.testing.assert_allclose(model.coef_ * X.std(axis=0), plain.coef_, atol=1e-5)


def test_curves_by_the_formula_and_after_saving(tmp_path):
    study = draw(3)
    labels, X = np.array(["a", "b", "c"])[study.strata], study.X + 1e4  # exp(margin) overflows.
    model = CoxRegression(ties="breslow").fit(X, study.y, **study.extras | {"strata": labels})
    risks, times = np.exp(study.X @ model.coef_ + study.offset), np.array([0.5, 1, 2.5, 7, 1e3])
    same = study.strata == study.strata[:, None]
    at_risk = (same & (study.time >= study.time[:, None])) @ (study.weights * risks)
    jumps = study.weights * study.event / np.where(at_risk > 0, at_risk, 1)
    expected = risks[:, None] * ((same * jumps) @ (study.time[:, None] <= times))
    proxel.save(model, tmp_path / "model")
    for each in model, proxel.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        rows = dict(X=X, strata=labels, offset=study.offset)
        curves = pickle.loads(pickle.dumps(each.predict_survival_function(**rows)))
        np.testing.assert_allclose([f(times) for f in curves], np.exp(-expected), atol=1e-9)
        hazards = each.predict_cumulative_hazard_function(**rows, return_array=True)
        np.testing.assert_allclose(np.exp(-hazards), [f.y for f in curves])
        assert list(each.baseline_survival_) == ["a", "b", "c"]
    for strata, complaint in (None, "fitted with strata"), (["d"], "not seen"), ([None], "missing"):
        with pytest.raises(ValueError, match=complaint):
            model.predict_survival_function(X[:1], strata=strata)


@pytest.mark.parametrize("seed", range(4))
def test_concordance_by_pairs(seed):
    study = draw(seed, d=2)
    model = CoxRegression(0.1).fit(X := study.X.round(), study.y)
    risks, time = (X * model.coef_).sum(axis=1), study.time
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~study.event)
    pairs = outlives * np.outer(study.weights * study.event, study.weights)
    pairs *= study.strata == study.strata[:, None]
    expected = (pairs * (1 + np.sign(risks[:, None] - risks))).sum() / 2 / pairs.sum()
    assert model.score(X, study.y, study.weights, strata=study.strata) == pytest.approx(expected)


@pytest.mark.filterwarnings("error:.*third argument")
@pytest.mark.parametrize("model", [CoxRegression(0.01), CoxRegressionCV(alphas=[0.01])])
def test_strata_by_position_work_with_a_warning(model):
    study = draw(0)
    expected = model.fit(study.X, study.y, strata=study.strata).coef_
    with pytest.warns(UserWarning, match="third argument as strata") as caught:
        model.fit(study.X, study.y, study.strata)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(model.coef_, expected)
    assert model.fit(study.X, study.y, None, study.weights).strata_ is None
    assert {"strata", "sample_weight"} <= set(inspect.signature(model.set_fit_request).parameters)


def test_a_monotone_likelihood_warns():
    with pytest.warns(ConvergenceWarning, match="monotone"):
        model = CoxRegression().fit([[2.0], [1.0], [0.0]], [[1, 1], [2, 1], [3, 1]])
    assert not model.result_.success


@pytest.mark.parametrize("cv", [LeaveOneOut(), ShuffleSplit(2, train_size=20, random_state=0)])
def test_held_out_deviance(cv):
    study, alphas = draw(4, n=30), [0.3, 0.05]
    study.weights += 0.5
    model = CoxRegressionCV(alphas=alphas, cv=cv, tol=1e-10).fit(study.X, study.y, **study.extras)
    for fold, (train, test) in list(enumerate(cv.split(study.X)))[:4]:
        parts = study.take(np.append(train, test)), study.take(train)
        w = parts[1].optimum("efron", alphas[1])[1]
        both, trained = (p.loss("efron")(p.X @ w)[0] * p.weights.sum() for p in parts)
        events = study.weights[test] @ study.event[test]
        if len(test) == 1:  # Some folds have no event, so each gets its share of all.
            events = study.weights[test].sum() * np.average(study.event, weights=study.weights)
        expected = -2 * (both - trained) / events
        assert model.cv_scores_[1, fold] == pytest.approx(expected, abs=1e-4)


def test_rules_and_scorers():
    study = draw(5, n=200, d=10, plain=True)
    X, y = study.X, structured(study)
    best, sparing = (CoxRegressionCV(alphas=20, rule=rule).fit(X, y) for rule in ("best", "1se"))
    assert sparing.alpha_ == best.alpha_1se_ > best.alpha_
    assert best.cv_score_ > best.null_score_
    refit = CoxRegression(sparing.alpha_, l1_ratio=1).fit(X, y)
    values = (each.predict_survival_function(X, True) for each in (refit, sparing))
    np.testing.assert_allclose(*values, atol=1e-4)
    cv = ShuffleSplit(2, random_state=0)
    scored = CoxRegressionCV(alphas=[0.02], cv=cv, scoring=lambda m, X, y: m.score(X, y)).fit(X, y)
    expected = cross_val_score(CoxRegression(0.02, l1_ratio=1), X, y, cv=cv)
    np.testing.assert_allclose(scored.cv_scores_[0], expected)
    assert CoxRegressionCV(l1_ratio=0, alphas=5).fit(X, y).path_.success


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_scikit_survival(ties):
    peer = pytest.importorskip("sksurv.linear_model")
    frame, y = pytest.importorskip("sksurv.datasets").load_whas500()
    X = frame.to_numpy(float)
    ours, theirs = (
        CoxRegression(ties=ties).fit(X, y),
        peer.CoxPHSurvivalAnalysis(ties=ties).fit(X, y),
    )
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    if ties == "breslow":  # scikit-survival's curves follow this rule, whatever the fit's is.
        values = (each.predict_survival_function(X, return_array=True) for each in (ours, theirs))
        np.testing.assert_allclose(*values, atol=1e-5)


def as_times(y):
    """scikit-learn's checks bring one column, which becomes the times of events."""
    if y is None or np.ndim(y := np.asarray(y)) != 1 or np.iscomplexobj(y):
        return y
    return np.column_stack([np.abs(y.astype(float)), np.ones(len(y))])


class OnOneColumn:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_times(y), sample_weight=sample_weight)

    def score(self, X, y):
        return super().score(X, as_times(y))


class Single(OnOneColumn, CoxRegression):
    pass


class Searched(OnOneColumn, CoxRegressionCV):
    pass


# Under Efron's rule, a weight is not the same as repeated rows.
@parametrize_with_checks(
    [Single(0.1, ties="breslow", tol=1e-11), Searched(alphas=3, eps=0.1, cv=2, ties="breslow")]
)
def test_sklearn_check(estimator, check):
    check(estimator)
