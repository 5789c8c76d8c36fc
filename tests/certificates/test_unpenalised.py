"""Fits with coefficients that have no penalty: nearly dependent columns, and no finite optimum."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

import proxel
from proxel import losses, penalties
from proxel.margins import row_source
from tests.reference import Case


def time_stamps(n=1000):
    """Starts and ends in seconds, the same model on well-scaled columns, and its labels."""
    rng = np.random.default_rng(0)
    when, duration = rng.normal(size=(2, n))
    start = 1.7e9 + 3e7 * when
    X = pd.DataFrame({"start": start, "end": start + 10 + 2 * duration})
    y = np.sign(when / 2 + 3 * duration + rng.logistic(size=n))
    return X, np.column_stack([(start - 1.7e9) / 3e7, X.end - X.start]), y


def claims(n=300):
    """The level "b" of the first category has no claims."""
    rng = np.random.default_rng(5)
    X = pd.DataFrame({"size": rng.normal(size=n), "zone": rng.choice(list("abcd"), n)})
    X["kind"] = rng.choice(list("xyz"), n)
    return X, rng.poisson(np.exp(1 + 0.3 * X["size"])) * (X.zone != "b").to_numpy()


@pytest.fixture(params=["factorised", "by conjugate gradients"])
def either_system(request, monkeypatch):
    if request.param != "factorised":
        monkeypatch.setattr(row_source, "_MOST_SIDE", 0)


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "saga", "qning-svrg"])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_signal_between_two_time_stamps_is_found(solver, standardize):
    X, plain, y = time_stamps()
    model = proxel.LogisticRegression(C=np.inf, solver=solver, standardize=standardize).fit(X, y)
    right = Case(plain, y, "logistic", intercept=True)
    margins = model.decision_function(X)
    assert np.logaddexp(0, -y * margins).mean() == pytest.approx(right.optimum, rel=1e-6)
    assert model.result_.fun == pytest.approx(right.optimum, rel=1e-6)
    assert model.coef_[0, 1] == pytest.approx(right.solution[1], rel=1e-4)


def test_a_warm_start_and_the_residual_are_in_the_users_columns():
    X, _, y = time_stamps()
    X = (X.to_numpy() - 1.7e9) / 3e7
    problem = proxel.LinearProblem(X, y, losses.Logistic(), fit_intercept=True)
    assert proxel.solve(problem, x0=proxel.solve(problem, tol=1e-8).x).nit == 0
    early = proxel.solve(problem, max_iter=1)
    A = np.column_stack([X, np.ones(len(y))])
    gradient = -(y / (1 + np.exp(y * (A @ early.x)))) @ A / len(y)
    assert early.residual == pytest.approx(np.linalg.norm(gradient), rel=1e-4)


def test_a_path_that_ends_without_a_penalty_ends_at_the_optimum():
    X, plain, y = time_stamps()
    problem = proxel.LinearProblem(X, y, losses.Logistic(), penalties.L2(1), fit_intercept=True)
    last = proxel.solve_path(problem, [1e14, 1e13, 0], solver="newton").results[-1]
    assert last.success
    assert last.fun == pytest.approx(Case(plain, y, "logistic", intercept=True).optimum, rel=1e-6)


def test_an_operator_whose_columns_cannot_be_replaced_is_not_certified_early():
    X, plain, y = time_stamps()
    operator = aslinearoperator(X.to_numpy() - 1.7e9)
    problem = proxel.LinearProblem(operator, y, losses.Logistic(), fit_intercept=True)
    result = proxel.solve(problem, max_iter=5)
    assert result.fun > 1.1 * Case(plain, y, "logistic", intercept=True).optimum
    assert not result.success
    assert "near dependence in the columns 0 and 1" in result.message


def test_cox_with_a_column_that_was_once_stored_in_single_precision():
    rng = np.random.default_rng(0)
    column = rng.normal(size=200)
    y = np.column_stack([rng.exponential(np.exp(-column)), np.ones(200)])
    rounded = column.astype(np.float32).astype(float)
    result = proxel.CoxRegression().fit(np.column_stack([column, rounded]), y).result_
    same = proxel.CoxRegression().fit(np.column_stack([column, 1e8 * (rounded - column)]), y)
    assert result.nit < 10
    assert result.fun == pytest.approx(same.result_.fun, rel=1e-7)


@pytest.mark.parametrize("hidden_by", ["strata", "a row that is never at risk"])
@pytest.mark.parametrize("apart", [1e-7, 1e-9])
def test_cox_finds_a_signal_beside_what_its_loss_ignores(hidden_by, apart):
    rng = np.random.default_rng(0)
    first, signal = rng.normal(size=(2, 200))
    y = np.column_stack([rng.exponential(np.exp(-first - signal)), np.ones(200)])
    y[0] = 1e-9, 0
    strata = np.arange(200) % 4
    ignored = strata if hidden_by == "strata" else first + (np.arange(200) == 0)
    second = ignored + apart * signal
    result, same = (
        proxel.CoxRegression().fit(np.column_stack([first, column]), y, strata=strata).result_
        for column in (second, (second - ignored) / apart)
    )
    assert result.nit < 10
    assert result.fun == pytest.approx(same.fun, rel=1e-7)


def test_cox_gives_up_soon_where_an_outlier_hides_a_column():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    y = np.column_stack([rng.exponential(np.exp(-X.sum(axis=1))), np.ones(200)])
    X[y[:, 0].argmax(), 1] = -1e9
    result = proxel.solve(proxel.LinearProblem(X, y, losses.Cox()))
    assert result.status == "stalled"
    assert result.nit < 1000


def test_coefficients_that_float64_cannot_hold_end_the_fit_and_are_named():
    rng = np.random.default_rng(0)
    first, signal, noise = rng.normal(size=(3, 100))
    X = pd.DataFrame({"a": first, "other": noise, "b": first + 1e-12 * signal})
    with pytest.warns(ConvergenceWarning, match="near dependence in the columns 'a' and 'b'"):
        model = proxel.LinearRegression().fit(
            X, 0.3 * first + (X.b - X.a) * 1e12 + 1e-6 * noise[::-1]
        )
    assert model.result_.status == "stalled"
    assert model.result_.nit <= 3


def test_columns_that_depend_to_within_rounding_share_their_coefficient():
    rng = np.random.default_rng(0)
    celsius, noise = rng.normal(size=(2, 100))
    X = pd.DataFrame({"celsius": celsius, "kelvin": celsius + 273.15})
    model = proxel.LinearRegression().fit(X, 2 * celsius + 0.1 * noise)
    np.testing.assert_allclose(
        model.coef_, np.polyfit(celsius, 2 * celsius + 0.1 * noise, 1)[0] / 2
    )
    assert "dependence in the columns 'celsius' and 'kelvin'" in model.result_.message


def test_single_precision_data_keeps_the_digits_of_coefficients_that_cancel():
    rng = np.random.default_rng(0)
    first, signal, noise = rng.normal(size=(3, 300))
    X = np.column_stack([first, first + 3e-6 * signal]).astype(np.float32)
    y = signal + 0.1 * noise
    model = proxel.LinearRegression().fit(X, y)
    assert np.mean((model.predict(X) - y) ** 2) / 2 == pytest.approx(model.result_.fun, rel=1e-6)
    assert model.result_.fun < 0.01


@pytest.mark.usefixtures("either_system")
@pytest.mark.parametrize("outlier", [1e7, 1e10])
def test_an_outlying_row_does_not_hide_the_others(outlier):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1))
    y = np.sign(2 * X[:, 0] + rng.logistic(size=200))
    right = Case(X[1:], y[1:], "logistic", intercept=True).optimum * 199 / 200
    X[0], y[0] = outlier, 1
    result = proxel.solve(proxel.LinearProblem(X, y, losses.Logistic(), fit_intercept=True))
    assert result.status != "no_optimum"
    assert result.success or outlier > 1e8
    assert not result.success or result.fun == pytest.approx(right, rel=1e-5)


def test_nonnegative_coefficients_of_nearly_opposite_columns():
    rng = np.random.default_rng(0)
    first, signal, noise = rng.normal(size=(3, 100))
    X, y = np.column_stack([first, 1e-7 * signal - first]), first + signal + 0.1 * noise
    result = proxel.solve(Case(X, y, "squared", positive=True).problem())
    least = nnls(np.column_stack([first, -first, signal]), y)[1] ** 2 / 200
    assert not result.success or result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("either_system")
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("has_offset", [False, True])
@pytest.mark.parametrize("loss", ["poisson", losses.Tweedie(1.5), "negative_binomial"])
def test_a_category_without_claims_has_no_optimum(loss, has_offset, tol):
    X, y = claims()
    offset = np.linspace(-1, 1, len(y)) if has_offset else None
    with pytest.warns(ConvergenceWarning, match="without limit in the column.* 'zone=b'"):
        model = proxel.LinearRegressor(loss, None, tol=tol).fit(X, y, offset=offset)
    assert model.result_.status == "no_optimum"
    others = (X.zone != "b").to_numpy()
    rest = proxel.LinearRegressor(loss, None, tol=1e-10)
    rest.fit(X[others], y[others], offset=offset[others] if has_offset else None)
    assert model.coef_[0] == pytest.approx(rest.coef_[0], abs=10 * tol)


def test_only_the_empty_level_is_named():
    X, y = claims()
    for level in "abcd":
        with pytest.warns(ConvergenceWarning, match=rf"in the column 'zone={level}'\. "):
            proxel.PoissonRegressor(alpha=0).fit(X, (y + 1) * (X.zone != level))


@dataclass(frozen=True)
class Exponential(losses.ScalarLoss):
    smoothness = 1.0
    has_bounded_curvature = False

    def value(self, y, margin):
        return math.exp(-y * margin)

    def slope(self, y, margin):
        return -y * math.exp(-y * margin)


def quasi_separated():
    """Rows whose second column exceeds their third have one label. No single column shows it."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 3)).round(1)
    y = np.sign(X[:, 0] + rng.logistic(size=200))
    X[:, 1] = X[:, 2]
    X[:10, 1] += np.arange(1, 11) / 8
    y[:10] = 1
    return X, y


@pytest.mark.exhaustive
@pytest.mark.usefixtures("either_system")
@pytest.mark.parametrize(
    ("loss", "penalty", "solver"),
    [
        (losses.Logistic(), None, "auto"),
        (losses.Logistic(), None, "lbfgs"),
        (losses.Logistic(), penalties.L1(0.01, weights=[1, 0, 0]), "auto"),
        (losses.Logistic(), penalties.L2(0.01, weights=[1, 0, 0]), "auto"),
        (losses.Logistic(), penalties.Box([-np.inf, 0, -np.inf], np.inf), "auto"),
        (losses.Logistic(), penalties.MCP(1e-4), "auto"),
        (Exponential(), None, "auto"),
    ],
)
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_quasi_separation_has_no_optimum(loss, penalty, solver, layout):
    X, y = quasi_separated()
    problem = proxel.LinearProblem(layout(X), y, loss, penalty, fit_intercept=True)
    result = proxel.solve(problem, solver)
    assert result.status == "no_optimum"
    assert any(f"columns {pair}." in result.message for pair in ("1 and 2", "2 and 1"))


@pytest.mark.usefixtures("either_system")
def test_a_class_that_one_category_lacks_has_no_optimum():
    X, _ = claims()
    labels = np.random.default_rng(0).integers(0, 3, len(X))
    labels[(X.zone == "c") & (labels == 1)] = 2
    with pytest.warns(ConvergenceWarning, match="'zone=c'.*separation"):
        proxel.LogisticRegression(C=np.inf).fit(X, labels)


def test_a_category_without_events_is_named_by_cox():
    X, _ = claims()
    y = np.column_stack([np.random.default_rng(0).exponential(size=len(X)), X.zone != "d"])
    with pytest.warns(ConvergenceWarning, match=r"column 'zone=d'\. The partial likelihood"):
        proxel.CoxRegression().fit(X, y)


@pytest.mark.usefixtures("either_system")
@pytest.mark.parametrize("cure", ["one row", "a light row", "a bound", "a hinge", "no weight"])
def test_what_bars_the_way_out_makes_the_optimum_finite(cure):
    X, y = quasi_separated()
    case = Case(X, y, "squared-hinge" if cure == "a hinge" else "logistic", intercept=True)
    case.weights = np.ones(len(y))
    if cure == "a bound":
        case.positive = True
    elif cure == "no weight":
        case.weights[:10] = 0
    elif cure != "a hinge":
        y[0], case.weights[0] = -1, 1 if cure == "one row" else 1e-5
    result = proxel.solve(case.problem())
    assert result.success
    assert result.fun == pytest.approx(case.optimum, rel=1e-6)
