"""Given steps and block coordinate descent against transcriptions, and 4WD-Catalyst's tables."""

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import losses, penalties, solvers

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 6)) + RNG.normal(size=(40, 1))
Y = X[:, 0] - X[:, 1] + RNG.normal(size=40)


def iterates(problem, solver, count):
    points = []
    proxel.solve(problem, solver, tol=0, max_iter=count, callback=lambda x: points.append(x))
    return points


@pytest.mark.parametrize("kind", [solvers.SAG, solvers.SAGA, solvers.SVRG, solvers.NonconvexSVRG])
@pytest.mark.parametrize("is_linear", [True, False])
def test_on_one_term_a_given_step_is_that_of_proximal_gradient_descent(kind, is_linear):
    row, penalty = X[0], penalties.L2(0.1)
    problem = proxel.LinearProblem(X[:1], [2.0], losses.Squared(), penalty)
    if not is_linear:
        problem = proxel.FiniteSum(
            lambda x, _: ((row @ x - 2) ** 2 / 2, (row @ x - 2) * row),
            np.zeros(6),
            1,
            penalty=penalty,
        )
    x = np.zeros(6)
    for found in iterates(problem, kind(step=0.03), 5):
        x = (x - 0.03 * (row @ x - 2) * row) / (1 + 0.03 * 0.1)
        np.testing.assert_allclose(found, x, atol=1e-12)


@pytest.mark.parametrize("kind", [solvers.SAG, solvers.SAGA, solvers.SVRG])
def test_a_step_that_is_too_long_fails_honestly(kind):
    problem = proxel.LinearProblem(X, Y, losses.Squared(), penalties.L2(0.01))
    assert proxel.solve(problem, solvers.Catalyst(kind(step=0.01))).success
    assert not proxel.solve(problem, kind(step=100.0), max_iter=50).success
    with pytest.raises(ValueError, match="step"):
        kind(step=0)


def test_block_coordinate_descent_is_its_transcription():
    problem = proxel.LinearProblem(X, Y, losses.Squared(), penalties.GroupL1(0.2, 2))
    gram, x = X.T @ X / 40, np.zeros(6)
    for found in iterates(problem, "cd", 8):
        for block in np.split(np.arange(6), 3):
            own = gram[np.ix_(block, block)]
            bound = min(abs(own).sum(axis=0).max(), np.linalg.norm(own))
            moved = x[block] - X[:, block].T @ (X @ x - Y) / 40 / bound
            x[block] = moved * max(1 - 0.2 / bound / np.linalg.norm(moved), 0)
        np.testing.assert_allclose(found, x, atol=1e-10)


@pytest.mark.parametrize("solver", ["cd", "catalyst-cd", "qning-cd", "4wd-cd"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("loss", "y", "penalty"),
    [
        (losses.Squared(), Y, penalties.GroupL1(0.1, [0, 1, 0, 1, 2, 2]) + penalties.L1(0.02)),
        (losses.Logistic(), Y > 0, penalties.GroupL1(0.02, 3) + penalties.L2(0.001)),
        (losses.Multinomial(), np.digitize(Y, [-1, 1]), penalties.MultiTaskL1(0.03)),
    ],
    ids=["squared", "logistic", "multinomial"],
)
def test_cd_takes_group_penalties(loss, y, penalty, layout, solver):
    problem = proxel.LinearProblem(layout(X + 2), y, loss, penalty, fit_intercept=True)
    result = proxel.solve(problem, solver, tol=1e-8, max_iter=3000)
    assert result.success
    assert result.fun == pytest.approx(proxel.solve(problem, "fista", tol=1e-9).fun, rel=1e-7)


@pytest.mark.parametrize("variant", ["adaptive", "printed"])
@pytest.mark.parametrize("inner", [solvers.SAGA(), solvers.SAG()], ids=["saga", "sag"])
def test_four_wd_keeps_the_table_that_a_failed_descent_has_filled(inner, variant):
    def errors(x, rows):
        fits = np.tanh(X[rows] @ x)
        misses = fits - np.tanh(X[rows].sum(axis=1) / 9) - Y[rows] / 20
        return np.mean(misses**2) / 2, (misses * (1 - fits**2)) @ X[rows] / len(rows)

    problem = proxel.FiniteSum(errors, np.zeros(6), 40, batch_size=2)
    start = proxel.solve(problem, tol=1e-3).x
    result = proxel.solve(problem, solvers.FourWD(inner, variant=variant), x0=start, max_iter=600)
    assert result.success
    assert np.linalg.norm(errors(result.x, np.arange(40))[1]) <= 1e-6
