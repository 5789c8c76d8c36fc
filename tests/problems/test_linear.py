import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_iris

import proxel
from proxel import losses, penalties
from tests.reference import LOSSES, Case, awkward_data


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    loss=st.sampled_from(list(LOSSES)),
    strengths=st.sampled_from([(1, 0), (0, 1), (1, 1), (1, 1e-6)]),
    exponent=st.integers(-4, 1),
    intercept=st.booleans(),
    sparse=st.booleans(),
    name=st.sampled_from(["auto", "sdca", "catalyst-sdca", "qning-sdca"]),
    budget=st.integers(0, 30),
    seed=st.integers(0, 1000),
)
def test_the_gap_bounds_the_error_wherever_a_solve_stops(
    loss, strengths, exponent, intercept, sparse, name, budget, seed
):
    X, y, weights = awkward_data(loss, n=50, seed=seed)
    case = Case(X, y, loss, *(np.array(strengths) * 10.0**exponent), intercept, weights)
    result = proxel.solve(
        case.problem(sp.csr_array if sparse else np.asarray), name, max_iter=budget
    )
    assert result.gap >= case.objective(result.x) - case.optimum


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", ["cd", "miso"])
def test_residual_is_the_shortest_subgradient_in_the_users_coordinates(convert, name):
    X, y, weights = awkward_data("squared")
    case = Case(X, y, "squared", 0.1, 0.2, True, weights)
    result = proxel.solve(case.problem(convert), name, max_iter=2)
    w, b = case.split(result.x)
    slopes = weights * (X @ w + b - y) / weights.sum()
    smooth = X.T @ slopes + 0.2 * w
    shortest = np.where(w, smooth + 0.1 * np.sign(w), np.maximum(abs(smooth) - 0.1, 0))
    assert result.residual == pytest.approx(np.hypot(np.linalg.norm(shortest), slopes.sum()))


def test_without_a_penalty_the_certificate_ignores_units():
    X, y, _ = awkward_data("squared")
    errors = [
        proxel.solve(Case(X * columns, y * scale, "squared", intercept=True).problem(), max_iter=0)
        .history[0]
        .error
        for columns, scale in [(1, 1), (np.geomspace(1e-6, 1e6, 8), 1e9)]
    ]
    correlations = [np.corrcoef(column, y)[0, 1] for column in X.T if column.any()]
    np.testing.assert_allclose(errors, np.abs(correlations).max())


@pytest.mark.parametrize("name", ["auto", "fista", "saga", "qning-miso"])
def test_separable_classes_have_no_optimum(name):
    X, labels = load_iris(return_X_y=True)
    problem = proxel.LinearProblem(X, labels == 0, losses.Logistic(), fit_intercept=True)
    result = proxel.solve(problem, name)
    assert (result.success, result.status) == (False, "no_optimum")
    assert ((X @ result.x[:-1] + result.x[-1] > 0) == (labels == 0)).all()


def test_one_separable_class_is_reported_after_the_rest_is_fitted():
    X, labels = load_iris(return_X_y=True)
    result = proxel.solve(proxel.LinearProblem(X, labels, losses.Multinomial(), fit_intercept=True))
    rest = Case(X[50:], np.where(labels[50:] == 1, 1.0, -1.0), "logistic", intercept=True)
    assert result.status == "no_optimum"
    assert result.fun == pytest.approx(rest.optimum * 2 / 3, rel=1e-4)


def spoil(array, position, value):
    array = array.astype(float)
    array[position] = value
    return array


X, Y, _ = awkward_data("logistic")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"X": spoil(X, (4, 2), np.nan)}, "X contains NaN at row 4, column 2"),
        ({"X": spoil(X, (0, 1), np.inf), "fit_intercept": True}, "infinity at row 0, column 1"),
        ({"X": sp.csc_array(spoil(X, (4, 2), -np.inf))}, "infinity at row 4, column 2"),
        ({"X": sp.csr_array(spoil(X, (4, 2), np.nan)), "fit_intercept": True}, "NaN at row 4"),
        ({"X": spoil(X, (4, 2), np.nan), "sample_weight": spoil(Y**2, 4, 0)}, "NaN at row 4"),
        ({"X": spoil(X, (4, 2), 1e200)}, "Column 2 of X is too large"),
        ({"X": X[:, 0]}, r"X must be a matrix .* shape \(80,\)"),
        ({"X": X[:, :0]}, "X must be a matrix"),
        ({"X": X + 1j}, "not complex"),
        ({"X": [["a"]]}, "X must be an array of real numbers"),
        ({"y": Y[1:]}, r"y must have one entry per row of X, shape \(80,\); got shape \(79,\)"),
        ({"y": spoil(Y, 5, np.nan)}, "y contains NaN at index 5"),
        ({"y": spoil(Y, 5, 2)}, "y is 2 at index 5"),
        ({"y": Y**2}, "only one class"),
        ({"sample_weight": Y > 0}, "only one class"),
        ({"y": Y, "loss": losses.Multinomial()}, "needs labels 0, 1"),
        ({"y": Y * 1e200, "loss": losses.Squared()}, "y is too large"),
        ({"sample_weight": spoil(Y**2, 6, -1)}, "negative at index 6"),
        ({"sample_weight": 0 * Y}, "Every sample_weight is zero"),
        ({"loss": "logistic"}, "loss must be an instance"),
        ({"penalty": "l2"}, "must be an instance of L1"),
        ({"loss": losses.Hinge(), "penalty": None}, "needs a penalty"),
        ({"fit_intercept": "yes"}, "fit_intercept must be True or False"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_input(change, complaint):
    arguments = {"X": X, "y": Y, "loss": losses.Logistic(), "penalty": penalties.L2(0.1)}
    with pytest.raises(ValueError, match=complaint):
        proxel.LinearProblem(**arguments | change)
