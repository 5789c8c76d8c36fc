"""The models for heavy jobs, on problems that are small but for the limits that choose them."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import costs, losses, penalties
from proxel.engine import linear_plan, plans, solutions
from proxel.margins import chunks
from proxel.matrices import make_design, sparse
from proxel.matrices.one_hot import one_hot_runs
from proxel.solvers.newton import renewals
from tests.reference import Case

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def heavy(monkeypatch):
    monkeypatch.setattr(costs, "MOST_UPDATED", 12)
    monkeypatch.setattr(costs, "MOST_FACTORISED", 30)
    monkeypatch.setattr(costs, "MOST_IN_BLOCKS", 4 * 30**2)
    monkeypatch.setattr(linear_plan, "_MANY_SPARSE_ROWS", 30)
    monkeypatch.setattr(chunks, "_MOST_MARGINS", 200)
    monkeypatch.setattr(sparse, "_MOST_COPIED", 100)
    monkeypatch.setattr(solutions, "_LEAST_COMPACTED", 1)


def drawn(seed, loss, is_sparse, n=160, d=24):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d)) + 0.7 * rng.normal(size=(n, 1)) + 1
    X *= 10 ** rng.uniform(-0.5, 0.5, d) * (rng.random((n, d)) < (0.2 if is_sparse else 1))
    scores = (X[:, :6] - X[:, :6].mean(axis=0)) / X[:, :6].std(axis=0) @ rng.normal(size=(6, 4))
    noisy = scores + rng.gumbel(size=scores.shape)
    targets = {
        "multinomial": noisy.argmax(axis=1),
        "logistic": np.sign(noisy[:, 0] - noisy[:, 1]),
        "squared": noisy[:, 0],
        "poisson": rng.poisson(np.exp(scores[:, 0] / 4)),
    }
    case = Case(X, targets[loss], loss, intercept=seed % 3 > 0)
    if seed % 2:
        case.weights = rng.random(n) * (rng.random(n) < 0.9)
    return case


def assert_solved_on_the_route(case, result):
    assert result.success, result.message
    assert result.details["plan"].startswith(plans.Route.PASSES.value)
    assert "another plan" not in result.details["plan"]
    assert result.fun == pytest.approx(case.objective(result.x), rel=1e-10)
    assert result.fun - result.gap <= case.optimum * (1 + 1e-8)
    assert result.fun <= case.optimum * (1 + 2e-6)


LAYOUTS = [np.array, np.asfortranarray, sp.csr_array, sp.csc_array]


@pytest.mark.exhaustive
@pytest.mark.usefixtures("heavy")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["l1", "net", "positive", "factors"])
@pytest.mark.parametrize("loss", ["multinomial", "logistic", "poisson"])
def test_sparse_solutions_match_cvxpy(loss, kind, seed):
    case = drawn(seed, loss, is_sparse=seed > 1)
    case.l1 = 0.003
    case.l2 = 0.002 if kind == "net" else 0.0
    case.positive = kind == "positive"
    if kind == "factors":
        case.factors = np.linspace(0, 2, case.X.shape[1])
    assert_solved_on_the_route(case, proxel.solve(case.problem(LAYOUTS[seed])))


@pytest.mark.exhaustive
@pytest.mark.usefixtures("heavy")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("price_of_sharing", [0, np.inf])
def test_dense_classes_under_l2_match_cvxpy(seed, price_of_sharing, monkeypatch):
    monkeypatch.setattr(renewals, "_CHEAP_BLOCKS", price_of_sharing)
    case = drawn(seed, "multinomial", is_sparse=False)
    case.l2 = 0.003
    assert_solved_on_the_route(case, proxel.solve(case.problem(LAYOUTS[seed % 2])))


@pytest.mark.exhaustive
@pytest.mark.usefixtures("heavy")
@pytest.mark.parametrize("seed", range(6))
def test_dual_passes_match_cvxpy_from_any_start(seed):
    case = drawn(seed, "multinomial", is_sparse=True)
    case.l2 = 0.03
    problem = case.problem(LAYOUTS[2 + seed % 2])
    rough = proxel.solve(problem, tol=0.01)
    for x0 in None, rough.x:
        result = proxel.solve(problem, x0=x0)
        assert "dual coordinate ascent" in result.details["plan"]
        assert_solved_on_the_route(case, result)


def categories(seed, n=600, levels=(3, 7, 40)):
    rng = np.random.default_rng(seed)
    parts = [np.eye(count)[(rng.zipf(1.3, n) - 1) % count] for count in levels]
    return np.hstack([rng.normal(size=(n, 1)), parts[0], rng.random((n, 2)) < 0.3, *parts[1:]])


def test_runs_of_indicators_are_found_among_other_columns():
    X = categories(0) * np.linspace(1, 3, 53)
    labels, entries = one_hot_runs(make_design(sp.csr_array(X), np.full(600, 1 / 600), True))
    is_used = X.any(axis=0)
    expected = np.repeat([0, 1, 0, 2, 3], [1, 3, 2, 7, 40])
    np.testing.assert_array_equal(labels[is_used], expected[is_used])
    for run in 1, 2, 3:
        np.testing.assert_allclose(X @ (entries * (labels == run)), 1.0)


def test_shares_that_add_up_to_one_by_chance_make_no_run():
    X = sp.csr_array(np.array([[1.0, 1.0], [0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))
    assert not one_hot_runs(make_design(X, np.full(4, 0.25), True))[1].any()


@pytest.mark.usefixtures("heavy")
@pytest.mark.parametrize("is_warm", [False, True])
def test_categories_under_l2_match_cvxpy(is_warm):
    X = categories(1)
    rng = np.random.default_rng(1)
    y = np.sign(X @ rng.normal(size=X.shape[1]) + rng.logistic(size=len(X)))
    case = Case(X, y, "logistic", intercept=True)
    case.l2 = 1e-4
    problem = case.problem(sp.csr_array)
    x0 = None
    if is_warm:  # A shift of one category's levels, which only the penalty can undo.
        x0 = proxel.solve(problem).x
        x0[1:4] += 1
        x0[-1] -= 1
    assert_solved_on_the_route(case, proxel.solve(problem, x0=x0))


@pytest.mark.exhaustive
@pytest.mark.usefixtures("heavy")
@pytest.mark.parametrize("loss", ["multinomial", "squared"])
def test_a_path_is_certified_and_keeps_only_its_nonzero_rows(loss):
    case = drawn(1, loss, is_sparse=False, n=100, d=220)
    case.l1 = 1.0
    path = proxel.solve_path(case.problem(np.asfortranarray), 30, eps=0.05)
    assert path.success
    assert any(part.is_stored is not None for part in path.parts)
    for point in 0, 12, 29:
        result = path.results[point]
        np.testing.assert_array_equal(path.coefficients[point], result.x[:-1])
        own = Case(case.X, case.y, loss, intercept=True)
        own.weights = case.weights
        own.l1 = path.scales[point]
        assert_solved_on_the_route(own, result)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(path)).coefficients, path.coefficients)


@pytest.mark.usefixtures("heavy")
def test_watching_and_limits_leave_the_steps_alone():
    case = drawn(1, "multinomial", is_sparse=False)
    case.l1 = 0.003
    problem = case.problem(np.array)
    seen = []
    watched = proxel.solve(problem, callback=seen.append)
    np.testing.assert_array_equal(watched.x, proxel.solve(problem).x)
    assert len(seen) == watched.nit
    cut = proxel.solve(problem, max_iter=3)
    assert not cut.success
    assert cut.nit == 3
    assert cut.fun - cut.gap <= watched.fun


def embeddings(n=20_000, d=20, classes=400):
    rng = np.random.default_rng(0)
    y = rng.integers(classes, size=n)
    return (rng.normal(size=(classes, d))[y] / 2 + rng.normal(size=(n, d))).astype("f4"), y


@pytest.mark.exhaustive
def test_many_classes_need_no_array_of_all_margins_and_ignore_n_jobs(monkeypatch):
    monkeypatch.setattr(chunks, "_MOST_MARGINS", 200_000)
    X, y = embeddings()
    alone = proxel.LogisticRegression(n_jobs=1).fit(X, y)
    tracemalloc.start()
    shared = proxel.LogisticRegression().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shared.result_.success
    np.testing.assert_array_equal(shared.result_.x, alone.result_.x)
    assert peak < 8 * len(X) * 400


def test_a_fit_that_cannot_be_held_says_what_it_needs():
    n = 100_000
    X = sp.csr_array((np.ones(n), np.arange(n), np.arange(n + 1)), shape=(n, 3_000_000))
    problem = proxel.LinearProblem(X, np.arange(n), losses.Multinomial(), penalties.L2(1.0))
    with pytest.raises(ValueError, match=r"100,000 outputs needs at least .* GB of memory"):
        proxel.solve(problem)


def test_an_array_that_is_refused_later_is_explained(monkeypatch):
    monkeypatch.setattr(linear_plan, "_route", lambda *_: np.empty(2**55))
    problem = proxel.LinearProblem(np.eye(3), [1, 2, 3], losses.Squared())
    with pytest.raises(ValueError, match=r"3 features needs at least 2\.88e\+08 GB"):
        proxel.solve(problem)
