"""A user's function or stateful solver, alone and accelerated, against independent solutions."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.preprocessing import scale

import proxel
from proxel import losses, penalties, solvers

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 6)) + RNG.normal(size=(60, 1)) + 0.5
Y = X[:, :2].sum(axis=1) + 3 + RNG.normal(size=60)
L = np.linalg.norm(np.c_[X, np.ones(60)], 2) ** 2 / 60
WRAPPERS = {
    "alone": lambda inner: inner,
    "catalyst": solvers.Catalyst,
    "qning": solvers.QNing,
    "4wd": solvers.FourWD,
    "printed": lambda inner: solvers.Catalyst(inner, variant="printed"),
}
each_wrapper = pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)


def squares(x, rows=slice(None)):
    errors = X[rows] @ x[:-1] + x[-1] - Y[rows]
    return np.mean(errors**2) / 2, np.append(errors @ X[rows], errors.sum()) / len(errors)


def gradient_step(x, sub):
    return sub.prox(x - sub.gradient(x) / L, 1 / L)


def solved(kind, solver, **options):
    penalty = penalties.L1(0.1, weights=[1, 1, 1, 1, 1, 1, 0])
    if kind == "minimize":
        return proxel.minimize(
            squares, np.zeros(7), jac=True, penalty=penalty, solver=solver, **options
        )
    problem = proxel.FiniteSum(squares, np.zeros(7), 60, penalty=penalty)
    if kind == "linear":
        problem = proxel.LinearProblem(
            X, Y, losses.Squared(), penalties.L1(0.1), fit_intercept=True
        )
    return proxel.solve(problem, solver, **options)


def lasso():
    model = ElasticNet(0.1, l1_ratio=1, tol=1e-12, max_iter=10**5).fit(X, Y)
    return np.append(model.coef_, model.intercept_)


each_kind = pytest.mark.parametrize("kind", ["minimize", "sum", "linear"])


@each_wrapper
@each_kind
def test_a_function_solves_the_lasso(kind, wrap):
    result = solved(kind, wrap(solvers.FromFunction(gradient_step)), tol=1e-9)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, lasso(), atol=1e-3)


@each_wrapper
def test_the_subproblem_of_a_linear_model_is_in_the_users_coordinates(wrap):
    """The function uses the data itself, and of `sub` only `kappa` and `centre`."""
    columns = np.c_[X, np.ones(60)]

    def coordinate_descent(x, sub):
        for j, column in enumerate(columns.T):
            curvature = column @ column / 60
            target = curvature * x[j] - column @ (columns @ x - Y) / 60 + sub.kappa * sub.centre[j]
            shrunk = max(abs(target) - (0.1 if j < 6 else 0.0), 0.0)
            x[j] = np.sign(target) * shrunk / (curvature + sub.kappa)
        return x

    result = solved("linear", wrap(solvers.FromFunction(coordinate_descent)), tol=1e-10)
    assert result.success
    np.testing.assert_allclose(result.x, lasso(), atol=1e-4)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("classes", [2, 3])
def test_gradients_of_rows_are_those_of_their_weighted_losses(layout, classes):
    labels, weights = np.arange(60) % classes, np.linspace(1, 2, 60)
    loss = losses.Logistic() if classes == 2 else losses.Multinomial()
    problem = proxel.LinearProblem(
        layout(X), labels, loss, penalties.L1(0.1), fit_intercept=True, sample_weight=weights
    )
    at, rows, seen = RNG.normal(size=problem.shape), [3, 7, 7, 50], []

    def look(x, sub):
        seen.extend([sub.n, sub.gradient(at, rows), sub.gradient(at), sub.gradient(at, slice(60))])
        return x

    proxel.solve(problem, solvers.FromFunction(look), max_iter=1)
    columns = np.c_[X, np.ones(60)]
    margins = np.c_[np.zeros(60), columns @ at] if classes == 2 else columns @ at
    slopes = np.exp(margins) / np.exp(margins).sum(axis=1, keepdims=True) - np.eye(classes)[labels]
    slopes = (slopes * weights[:, None] / weights.mean())[:, 1 if classes == 2 else slice(None)]
    assert seen[0] == 60
    np.testing.assert_allclose(seen[1], columns[rows].T @ slopes[rows] / 4, atol=1e-12)
    np.testing.assert_allclose(seen[2:4], [columns.T @ slopes / 60] * 2, atol=1e-12)


def test_prox_includes_the_proximal_term():
    seen = []

    def look(x, sub):
        seen.append((sub.kappa, sub.centre["a"], sub.prox({"a": np.array([3.0, -0.2])}, 0.5)["a"]))
        return {"a": x["a"] / 2}

    proxel.minimize(
        lambda x: (x["a"] @ x["a"], {"a": 2 * x["a"]}),
        {"a": [1.0, 2.0]},
        jac=True,
        penalty=penalties.L1(1.0),
        solver=solvers.Catalyst(solvers.FromFunction(look), kappa=3.0),
        max_iter=3,
    )
    for kappa, centre, found in seen:
        target = np.array([3.0, -0.2]) / 0.5 + 3 * centre
        assert kappa == 3
        np.testing.assert_allclose(found, np.sign(target) * np.maximum(abs(target) - 1, 0) / 5)


@each_wrapper
def test_a_group_penalty_is_certified(wrap):
    penalty = penalties.GroupL1(0.5, [0, 0, 1, 1, 2, 2, 3])
    options = {"jac": True, "penalty": penalty}
    solver = wrap(solvers.FromFunction(gradient_step))
    result = proxel.minimize(squares, np.zeros(7), solver=solver, **options)
    assert result.success
    moved = penalty.prox(result.x - squares(result.x)[1], 1.0)
    np.testing.assert_allclose(moved, result.x, atol=2e-6)


@pytest.mark.parametrize("accelerator", [solvers.Catalyst, solvers.QNing])
def test_acceleration_needs_no_constant(accelerator):
    data, labels = load_breast_cancer(return_X_y=True)
    data = scale(data)
    step = 4 * len(data) / np.linalg.norm(data, 2) ** 2
    problem = proxel.LinearProblem(data, labels, losses.Logistic(), penalties.L2(2e-3))
    inner = solvers.FromFunction(lambda x, sub: sub.prox(x - step * sub.gradient(x), step))
    result = proxel.solve(problem, accelerator(inner))
    assert result.success
    assert not proxel.solve(problem, inner, max_iter=3 * result.nit).success
    model = LogisticRegression(C=500 / len(data), fit_intercept=False, tol=1e-10, max_iter=10**4)
    np.testing.assert_allclose(result.x, model.fit(data, labels).coef_[0], atol=1e-2)


@each_wrapper
@each_kind
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x, sub: x,
        lambda x, sub: x * np.nan,
        lambda x, sub: 3 * x + 1,
        lambda x, sub: x - sub.gradient(x) / L,
        lambda x, sub: x + sub.gradient(x, [0] if sub.n == 1 else [0, 1]),
    ],
    ids=["idle", "nan", "explodes", "no-prox", "ascends"],
)
def test_a_wrong_function_fails_honestly(wrong, kind, wrap):
    result = solved(kind, wrap(solvers.FromFunction(wrong)), max_iter=150)
    assert not result.success
    assert np.isfinite(result.x).all()
    assert result.fun == pytest.approx(squares(result.x)[0] + 0.1 * abs(result.x[:-1]).sum())


@each_kind
@pytest.mark.parametrize(
    ("wrong", "error", "words"),
    [
        (lambda x, sub: x[:-1], ValueError, r"result of run_pass has shape \(6,\)"),
        (lambda x, sub: None, ValueError, "returned None"),
        (lambda x, sub: 1 / 0, ZeroDivisionError, "division"),
        (lambda x, sub: sub.gradient(x, [60]), ValueError, "rows must be"),
        (lambda x, sub: sub.prox(x, -1), ValueError, "step of sub.prox"),
    ],
)
def test_mistakes_are_named(wrong, error, words, kind):
    with pytest.raises(error, match=words):
        solved(kind, solvers.QNing(solvers.FromFunction(wrong)))


class InPlace(solvers.InnerSolver, solvers.InnerRun):
    """It changes the vectors that it is given, and returns the same one each time."""

    def begin(self, objective, start, rng):
        self.objective = objective
        self.move(0.0, start.x.copy(), lambda: start)
        return self

    def move(self, kappa, centre, warm_start):
        self.kappa, self.centre, self.x = kappa, centre, warm_start().x

    def run_pass(self):
        step = 1 / (L + self.kappa)
        self.x -= step * (squares(self.x)[1] + self.kappa * (self.x - self.centre))
        self.x[:] = self.objective.prox(self.x, step)
        return self.objective.at(self.x)


@each_wrapper
@each_kind
def test_a_solver_with_state_may_work_in_place(kind, wrap):
    result = solved(kind, wrap(InPlace()), tol=1e-9)
    assert result.success
    assert result.passes >= result.nit / 2
    np.testing.assert_allclose(result.x, lasso(), atol=1e-3)


def test_a_run_must_return_a_point():
    class Bare(InPlace):
        def run_pass(self):
            return self.x

    with pytest.raises(ValueError, match="must return a point"):
        solved("sum", Bare())
