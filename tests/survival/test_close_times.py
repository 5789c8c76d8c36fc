"""Times that differ only by rounding are one time, and no others are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import proxel
from proxel.losses.survival_times import tie_close_times

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 2))
YEARS = np.minimum(np.floor(rng.exponential(2 * np.exp(-X[:, 0]))), 4)
EVENTS = (YEARS < 4) & (rng.random(200) < 0.7)
AGES = rng.uniform(20, 80, 200).round(1)
EXACT = np.column_stack([YEARS, EVENTS])
ROUNDED = np.column_stack([np.abs((AGES + 0.1 + YEARS) - AGES - 0.1), EVENTS])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("unit", [1e-12, 1.0, 365.25, 3e16])
def test_the_fit_its_curves_and_its_concordance(unit, ties):
    y = ROUNDED * [unit, 1]
    assert len(np.unique(y[:, 0])) > 10
    model = proxel.CoxRegression(ties=ties).fit(X, y)
    exact = proxel.CoxRegression(ties=ties).fit(X, EXACT)
    assert_allclose(model.coef_, exact.coef_)
    assert_allclose(model.unique_times_, unit * np.arange(5), atol=1e-13 * unit)
    assert model.score(X, y) == pytest.approx(exact.score(X, EXACT))
    curve = model.predict_survival_function(X[:1])[0]
    assert_allclose(curve(y[:, 0]), exact.predict_survival_function(X[:1])[0](YEARS))


def test_the_loss_by_itself():
    found, expected = (
        proxel.solve(proxel.LinearProblem(X, y, proxel.losses.Cox())) for y in (ROUNDED, EXACT)
    )
    assert found.fun == pytest.approx(expected.fun, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*of the grid")
@pytest.mark.parametrize("scoring", [None, lambda model, X, y: model.score(X, y)])
def test_a_search(scoring):
    found, expected = (
        proxel.CoxRegressionCV(alphas=4, scoring=scoring).fit(X, y) for y in (ROUNDED, EXACT)
    )
    assert_allclose(found.cv_scores_, expected.cv_scores_)


@pytest.mark.parametrize(
    "times",
    [
        np.geomspace(1e-30, 1e30, 200),
        1e-12 * np.arange(200),
        1.7e9 + np.array([0.0, 1, 500, 502]),
        1.7e9 + np.arange(200) / 2,
        np.array([1.0, 1 + 1e-7, 2.0]),
        np.zeros(3),
    ],
    ids=["many decades", "a small unit", "whole seconds", "a dense run", "seven digits", "zeros"],
)
def test_distinct_times_stay_as_they_are(times):
    assert_array_equal(tie_close_times(times, np.ones(len(times))), times)


def test_a_huge_time_for_the_censored_rows_ties_nothing():
    times = np.append([0.1, 0.2, 0.7], np.full(50, 1e30))
    assert_array_equal(tie_close_times(times, times < 1), times)


def test_the_least_time_stands_for_its_ties_and_y_is_not_changed():
    assert tie_close_times(np.array([2 + 1e-8, 1.0, 2.0]), np.ones(3)).tolist() == [2, 1, 2]
    y = ROUNDED.copy()
    proxel.CoxRegression().fit(X, y)
    assert_array_equal(y, ROUNDED)
