"""Python and machine code run the same kernels to the same answers."""

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import costs, losses, penalties
from proxel.compiler.jit import array_kernel, each, for_row, least
from proxel.compiler.vectors import add_combination, add_dots, substitute_back, substitute_forward
from proxel.engine import linear_plan
from proxel.margins import chunks
from tests.reference import LOSSES, MORE_LOSSES, awkward_data, loss_named
from tests.registry import KNOWN_LOSSES

STEPS = 3  # Of a named solver. Over many, a rounding error can change a decision.
NET = penalties.ElasticNet(0.01, 0.02)
GROUPS = [0, 0, 1, 1, 2, 2, 3, 3]
PENALTIES = {
    "l1": penalties.L1(0.02),
    "box": penalties.L1(0.02) + penalties.Box(-0.1, 0.3),
    "groups": penalties.GroupL1(0.02, GROUPS),
    "sparse groups": penalties.GroupL1(0.02, GROUPS) + penalties.L1(0.01),
    "slope": penalties.SLOPE(np.linspace(0.03, 0.01, 8)),
    "mcp": penalties.MCP(0.05),
    "variation": penalties.TotalVariation(0.02),
}


@pytest.fixture
def both_ways(start_anew):
    def run(call):
        answers = []
        for mode in "never", "always":
            process = start_anew(mode)
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.filterwarnings("ignore", category=UserWarning)  # Fits are cut short.
                answers.append(call())
            assert {bool(each.compiled) for each in process.variants.values()} == {mode == "always"}
        return answers

    return run


def linear(loss, penalty, layout=np.array):
    X, y, weights = awkward_data(loss, n=40)
    options = {"fit_intercept": True, "sample_weight": weights}
    return proxel.LinearProblem(layout(X), y, loss_named(loss), penalty, **options)


def assert_same_solve(first, second):
    assert (first.success, first.solver, first.nit) == (second.success, second.solver, second.nit)
    assert first.fun == pytest.approx(second.fun, rel=1e-10)
    np.testing.assert_allclose(first.x, second.x, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "loss",
    [
        *("squared", "logistic", "multinomial", "poisson", "hinge"),
        *(
            pytest.param(name, marks=pytest.mark.exhaustive, id=f"{name}, sparse too")
            for name in [*LOSSES, *MORE_LOSSES, *KNOWN_LOSSES]
        ),
    ],
)
def test_default_fits_agree(both_ways, loss, request):
    for layout in [np.array, sp.csr_array][: 1 + ("sparse" in request.node.name)]:
        first, second = both_ways(partial(proxel.solve, linear(loss, NET, layout), random_state=0))
        assert first.success
        assert_same_solve(first, second)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_paths_agree(both_ways, penalty):
    problem = linear("squared", PENALTIES[penalty])
    for first, second in zip(
        *both_ways(lambda: proxel.solve_path(problem, [3, 2, 1]).results), strict=True
    ):
        assert first.success
        assert_same_solve(first, second)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "solver", ["sag", "saga", "svrg", "miso", "sdca", "cd", "lbfgs", "newton", "working-set"]
)
@pytest.mark.parametrize(
    ("loss", "layout"),
    [
        ("logistic", np.array),
        pytest.param("multinomial", sp.csr_array, marks=pytest.mark.exhaustive),
        pytest.param("multinomial", np.asfortranarray, marks=pytest.mark.exhaustive),
    ],
)
def test_steps_of_named_solvers_agree(both_ways, solver, loss, layout):
    problem = linear(loss, penalties.L2(0.02) if solver == "sag" else NET, layout)
    solve = partial(proxel.solve, problem, solver, max_iter=STEPS, tol=0, random_state=0)
    assert_same_solve(*both_ways(solve))


@pytest.mark.exhaustive
@pytest.mark.parametrize("layout", [np.array, np.float16, np.int8, sp.csr_array])
@pytest.mark.parametrize("penalty", [NET, penalties.L2(0.02)], ids=["net", "ridge"])
@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_steps_of_heavy_jobs_agree(both_ways, loss, penalty, layout, monkeypatch):
    monkeypatch.setattr(costs, "MOST_UPDATED", 4)
    monkeypatch.setattr(costs, "MOST_FACTORISED", 30)
    monkeypatch.setattr(linear_plan, "_MANY_SPARSE_ROWS", 30)
    monkeypatch.setattr(chunks, "_MOST_MARGINS", 50)
    monkeypatch.setattr("proxel.matrices.compact.LEAST_COMPACT", 1)
    problem = linear(loss, penalty, layout)
    first, second = both_ways(partial(proxel.solve, problem, max_iter=STEPS))
    np.testing.assert_allclose(first.x, second.x, rtol=0, atol=1e-4)  # Products are in float32.


def positive_data():
    return np.random.default_rng(0).random((20, 5))


def survival():
    X = positive_data()
    y = np.column_stack([np.round(3 * X[:, 0] + X[:, 1], 1), X[:, 2] < 0.7])
    model = proxel.CoxRegression(alpha=0.01, l1_ratio=0.5).fit(X, y)
    return np.append(model.coef_, model.score(X, y))


def function(**options):
    def quartic(x):
        return np.sum((x - np.arange(5)) ** 4 + x**2), 4 * (x - np.arange(5)) ** 3 + 2 * x

    return proxel.minimize(quartic, np.zeros(5), jac=True, **options).x


def hinge():
    X, y, _ = awkward_data("hinge")
    return proxel.LinearSVC(loss="hinge", random_state=0).fit(X, y).coef_


def completion():
    X = np.where(positive_data() < 0.2, np.nan, positive_data())
    return proxel.MatrixCompletion(0.1, max_iter=STEPS, random_state=0).fit_transform(X)


def factors(kind, layout=np.array):
    return kind(2, max_iter=STEPS, random_state=0).fit_transform(layout(positive_data()))


OTHERS = {
    "survival": survival,
    "function": function,
    "function with bounds": partial(function, bounds=[(0.5, 2.0)] * 5),
    "function with l1": partial(function, penalty=penalties.L1(5.0)),
    "hinge with shrinking": hinge,
    "completion": completion,
    "nmf": partial(factors, proxel.NMF),
    "sparse nmf": partial(factors, proxel.NMF, sp.csr_array),
    "dictionary": partial(factors, partial(proxel.DictionaryLearning, alpha=0.1)),
    "image": lambda: penalties.TotalVariation(0.1).prox(positive_data()[:4], 1.0),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", OTHERS)
def test_other_models_agree(both_ways, name):
    np.testing.assert_allclose(*both_ways(OTHERS[name]), rtol=0, atol=1e-8)


@dataclass(frozen=True)
class Wild(losses.ScalarLoss):
    """Each of these formulas would raise an error on Python's own floats."""

    zero: float = 0.0
    smoothness = 1.0

    def value(self, y, margin):
        return 0.0

    def slope(self, y, margin):
        if y == 0:
            return math.exp(1000 * margin)
        if y == 1:
            return 1.0 / self.zero
        if y == 2:
            return math.log(self.zero)
        if y == 3:
            return math.sqrt(-margin)
        if y == 4:
            return math.cosh(margin) ** 10_000.0
        return math.lgamma(self.zero)


def test_the_same_formulas_overflow(both_ways):
    call = partial(Wild().mean_loss, np.arange(6.0), np.ones(6), np.ones((6, 1)))
    for _, slopes in both_ways(call):
        expected = [np.inf, np.inf, -np.inf, np.nan, np.inf, np.inf]
        np.testing.assert_array_equal(slopes[:, 0], expected)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "gamma", "tweedie"])
def test_extreme_margins_give_the_same_slopes(both_ways, loss):
    margins = np.array([-1e300, -800, -1e-300, 0, 800, 1e300, np.nan])[:, None]
    ones = np.ones(len(margins))
    first, second = both_ways(lambda: loss_named(loss).mean_loss(ones, ones, margins)[1])
    np.testing.assert_allclose(first, second, rtol=1e-12)


@array_kernel
def _use_vector_operations(upper, size, vectors, outer):
    substitute_forward(upper, size, vectors[1])
    substitute_back(upper, size, vectors[2])
    add_combination(vectors[3], vectors[0], outer, 1, 4)
    add_dots(vectors[4], outer, vectors[0], 1, 4)
    smallest = math.inf
    for j in each(len(outer)):
        smallest = min(smallest, least(vectors[5, j]))
        for k in each(len(outer)):
            outer[j, k] = for_row(vectors[0, j]) * vectors[3, k]
    return smallest


@pytest.mark.parametrize("size", [0, 3, 5])
def test_vector_operations_match_numpy(both_ways, size):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(5, 5))
    upper = np.triu(matrix) + 4 * np.eye(5)
    given = rng.normal(size=(6, 5))
    given[5, 0] = np.nan
    right = given.copy()
    right[1, :size] = np.linalg.solve(upper[:size, :size].T, given[1, :size])
    right[2, :size] = np.linalg.solve(upper[:size, :size], given[2, :size])
    right[3, 1:4] += (given[0] @ matrix)[1:4]
    right[4] += matrix[:, 1:4] @ given[0, 1:4]
    upper[np.tril_indices(5, -1)] = np.nan  # Nothing may read below the diagonal.

    def run():
        vectors = given.copy()
        outer = matrix.copy()
        return _use_vector_operations(upper, size, vectors, outer), vectors, outer

    for smallest, vectors, outer in both_ways(run):
        assert smallest == np.nanmin(given[5])
        np.testing.assert_allclose(vectors, right, atol=1e-14)
        np.testing.assert_allclose(outer, np.outer(given[0], right[3]), atol=1e-14)
