import numpy as np
import pytest

import proxel
from proxel import penalties
from tests.reference import Case, awkward_data

INNER = ["sag", "saga", "svrg", "miso"]
NAMES = [
    *("auto", "fista", "nc-svrg", "nc-saga", *INNER),
    *(f"{outer}-{inner}" for outer in ("catalyst", "qning", "4wd") for inner in INNER),
]
X, Y, _ = awkward_data("logistic")


def logistic(w, rows):
    margins = Y[rows] * (X[rows] @ w)
    return np.logaddexp(0, -margins).mean(), -(Y[rows] / (1 + np.exp(margins))) @ X[rows] / len(
        rows
    )


def sigmoid(w, rows):
    fits = np.tanh(Y[rows] * (X[rows] @ w))
    return 1 - fits.mean(), (Y[rows] * (fits**2 - 1)) @ X[rows] / len(rows)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("batch_size", "l1", "l2"), [(None, 0.01, 0.02), (1, 0, 0.02), (30, 0.02, 0), (500, 0, 0.02)]
)
def test_reaches_the_optimum(name, batch_size, l1, l2):
    case = Case(X, Y, "logistic", l1, l2)
    problem = proxel.FiniteSum(
        logistic, np.zeros(8), 80, penalty=penalties.ElasticNet(l1, l2), batch_size=batch_size
    )
    result = proxel.solve(problem, name, tol=1e-8, max_iter=5000)
    assert result.success, result.message
    assert result.fun == pytest.approx(case.objective(result.x), rel=1e-12)
    assert result.fun <= case.optimum + 1e-10


@pytest.mark.parametrize("name", ["4wd-svrg", "4wd-saga", "nc-svrg", "nc-saga", "svrg"])
def test_nonconvex_terms_in_a_ball(name):
    problem = proxel.FiniteSum(sigmoid, np.zeros(8), 80, penalty=penalties.L2Ball(2))
    result = proxel.solve(problem, name, tol=1e-7)
    gradient = sigmoid(result.x, np.arange(80))[1]
    assert result.success
    assert np.linalg.norm(gradient - min(gradient @ result.x, 0) * result.x / 4) <= 1e-7


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name", ["saga", "svrg", "miso", "catalyst-miso", "qning-svrg", "4wd-saga"]
)
@pytest.mark.parametrize("units", [1e-8, 1e8])
def test_finds_its_step_despite_outlying_terms(name, units):
    data = X[:, :4] * np.where(np.arange(80) == 5, 10, 1)[:, None]

    def squares(w, rows):
        errors = data[rows] @ w - Y[rows]
        return units * errors @ errors / 2 / len(rows), units * errors @ data[rows] / len(rows)

    result = proxel.solve(
        proxel.FiniteSum(squares, np.zeros(4), 80, batch_size=4),
        name,
        tol=1e-8 * units,
        max_iter=5000,
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.lstsq(data, Y)[0], atol=1e-6)


def test_steps_see_only_batches():
    sizes = []

    def counted(w, rows):
        sizes.append(len(rows))
        return logistic(w, rows)

    result = proxel.solve(
        proxel.FiniteSum(counted, np.zeros(8), 80, batch_size=8), "saga", max_iter=3
    )
    assert set(sizes) == {8, 80}
    assert result.passes == pytest.approx(sum(sizes) / 80)


@pytest.mark.parametrize("name", ["saga", "miso", "catalyst-miso", "4wd-saga"])
def test_a_table_beyond_memory_is_refused_before_any_call(name):
    problem = proxel.FiniteSum(
        lambda x, rows: pytest.fail("called"), np.zeros(10**6), 10**8, batch_size=1
    )
    with pytest.raises(ValueError, match=r"GB of memory.*SVRG needs no table.* svrg"):
        proxel.solve(problem, name)


@pytest.mark.parametrize("name", ["svrg", "saga", "4wd-svrg"])
def test_a_wrong_gradient_fails(name):
    problem = proxel.FiniteSum(lambda x, rows: (x @ x, -2 * x), np.ones(2), 9)
    result = proxel.solve(problem, name)
    assert not result.success
    assert result.fun <= 2


def test_bad_input():
    with pytest.raises(ValueError, match="n must be an integer"):
        proxel.FiniteSum(logistic, np.zeros(8), 0)
    with pytest.raises(ValueError, match="batch_size must be"):
        proxel.FiniteSum(logistic, np.zeros(8), 80, batch_size=0.5)
    with pytest.raises(ValueError, match="FiniteSum must return a pair"):
        proxel.solve(proxel.FiniteSum(lambda x, rows: 1.0, np.zeros(8), 80))
    with pytest.raises(ValueError, match="needs a LinearProblem"):
        proxel.solve(proxel.FiniteSum(logistic, np.zeros(8), 80), "sdca")
