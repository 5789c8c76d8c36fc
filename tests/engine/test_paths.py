"""Every point of a path is certified, and its figures are true, on each route."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel.engine.subproblem import Subproblem
from tests.engine.truth import (
    check_path,
    check_point,
    drawn,
    follow,
    in_family,
    scaled,
    some_weights,
)

RIDGE = {"l1": 0.0, "l2": 1.0}
ROUTES = {
    "gram": (lambda: drawn("squared", 120, 15), np.asarray),
    "gram-net": (lambda: drawn("squared", 120, 15, l2=0.5), np.asfortranarray),
    "wide": (lambda: drawn("squared", 40, 600), np.asarray),
    "sparse": (lambda: drawn("squared", 150, 700, 0.1), sp.csc_array),
    "ridge-columns": (lambda: drawn("squared", 120, 15, **RIDGE), np.asarray),
    "ridge-rows": (lambda: drawn("squared", 25, 90, **RIDGE), np.asarray),
    "logistic": (lambda: drawn("logistic", 150, 12), np.asarray),
    "logistic-l2": (lambda: drawn("logistic", 150, 12, **RIDGE), np.asarray),
    "logistic-wide": (lambda: drawn("logistic", 60, 300), np.asarray),
    "logistic-sparse": (lambda: drawn("logistic", 200, 120, 0.15), sp.csr_array),
    "squared-hinge": (lambda: drawn("squared-hinge", 150, 12), np.asarray),
    "huber": (lambda: drawn("huber", 150, 12, l2=0.1), np.asarray),
    "poisson": (lambda: drawn("poisson", 150, 12), np.asarray),
    "multinomial": (lambda: drawn("multinomial", 150, 8), np.asarray),
    "multinomial-wide": (lambda: drawn("multinomial", 60, 90), np.asarray),
}
SOME = ["gram", "wide", "sparse", "ridge-columns", "ridge-rows", "logistic", "multinomial"]


def routes(names=ROUTES):
    return pytest.mark.parametrize(("make", "convert"), [ROUTES[name] for name in names], ids=names)


@routes()
def test_route_certifies_every_point(make, convert):
    case = make()
    path = follow(case, convert)
    check_path(case, path)
    assert in_family(path) == len(path.scales)
    scaled(case, path.scales[-1]).check(path.results[-1], 1e-6)


@pytest.mark.parametrize(
    ("loss", "n", "d"), [("logistic", 5000, 60), ("logistic", 1500, 150), ("squared", 1500, 1000)]
)
def test_tall_data(loss, n, d):
    case = drawn(loss, n, d)
    path = follow(case, scales=4, eps=0.1)
    check_path(case, path)
    assert in_family(path) == 4


@routes()
@pytest.mark.parametrize("change", ["weights", "no-intercept", "positive", "all"])
def test_options(make, convert, change):
    case = make()
    changes = {
        "weights": {"weights": some_weights(len(case.y))},
        "no-intercept": {"intercept": False},
        "positive": {"positive": True},
    }
    for name in changes if change == "all" else [change]:
        case = replace(case, **changes[name])
    check_path(case, follow(case, convert, np.geomspace(0.5, 0.02, 5)))


@routes(SOME)
@pytest.mark.parametrize("tol", [1e-2, 1e-10])
def test_gap_is_true_at_other_tolerances(make, convert, tol):
    case = make()
    check_path(case, follow(case, convert, tol=tol), tol=tol)


@routes(["gram", "wide", "ridge-columns", "ridge-rows", "logistic"])
def test_float32_is_certified_for_the_numbers_given(make, convert):
    case = make()
    case = replace(case, X=(case.X + 5).astype(np.float32).astype(float))
    check_path(case, follow(case, lambda X: convert(X.astype(np.float32))))


@routes(SOME)
@pytest.mark.parametrize("intercept", [True, False])
def test_constant_empty_and_duplicate_columns(make, convert, intercept):
    case = replace(make(), intercept=intercept)
    X = case.X
    X[:, 3], X[:, 4], X[:, 5], X[:, 6], X[:, 7] = 0.1, 0.0, X[:, 0], -X[:, 1], X[:, 2] * (1 + 1e-9)
    path = follow(case, convert)
    check_path(case, path)
    assert abs(path.coefficients[:, 3 if intercept else 4]).max() < 1e-9


@routes(SOME)
@pytest.mark.parametrize("mean", [1e3, 1e7])
def test_large_means(make, convert, mean):
    case = make()
    case.X[:, :3] += mean
    case = replace(case, y=case.y + mean) if case.loss == "squared" else case
    check_path(case, follow(case, convert), rounding=1e-15 * mean)


@routes(SOME)
@pytest.mark.parametrize("unit", [1e-60, 1e-8, 1e8, 1e60])
def test_extreme_units(make, convert, unit):
    case = make()
    case = replace(case, X=case.X * unit, l1=case.l1 * unit, l2=case.l2 * unit**2)
    check_path(case, follow(case, convert))


@routes(["gram", "wide", "ridge-columns", "ridge-rows"])
@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_extreme_targets(make, convert, unit):
    case = make()
    case = replace(case, y=case.y * unit, l1=case.l1 * unit)
    check_path(case, follow(case, convert))


@routes(["gram", "ridge-columns", "logistic", "multinomial"])
def test_columns_in_mixed_units(make, convert):
    case = make()
    case.X *= np.geomspace(1e-5, 1e5, case.X.shape[1])
    check_path(case, follow(case, convert, np.geomspace(10, 1e-4, 6)))


@pytest.mark.parametrize("d", [15, 600])
def test_targets_without_noise(d):
    case = drawn("squared", 60, d)
    case = replace(case, y=case.X[:, :3].sum(axis=1))
    check_path(case, follow(case, eps=1e-6), rounding=1e-10)


@routes(["gram", "ridge-columns", "logistic"])
def test_scales_may_repeat_and_end_at_zero(make, convert):
    case = make()
    path = follow(case, convert, [0.0, 0.1, 1e6, 0.1])
    assert path.scales.tolist() == [1e6, 0.1, 0.1, 0.0]
    for scale, result in zip(path.scales[:3], path.results, strict=False):
        check_point(scaled(case, scale), result)
    scaled(case, 0.0).check(path.results[-1], 1e-6)


@routes(SOME)
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("size", [1.0, 1e4])
def test_any_start_will_do_and_is_not_changed(make, convert, positive, size):
    case = replace(make(), positive=positive)
    x0 = size * np.random.default_rng(0).normal(size=case.problem().shape)
    kept = x0.copy()
    check_path(case, follow(case, convert, [0.3, 0.1, 0.05], x0=x0))
    assert np.array_equal(x0, kept)


@routes(["gram", "wide", "logistic", "multinomial"])
def test_start_at_the_solution_saves_the_steps(make, convert):
    case = make()
    exact, cold = (follow(case, convert, [0.03], tol=tol).results[0] for tol in (1e-10, 1e-6))
    assert follow(case, convert, [0.03], x0=exact.x).results[0].nit == 0 < cold.nit


@routes(SOME)
def test_inputs_are_unchanged(make, convert):
    case = make()
    case.weights, scales = some_weights(len(case.y)), np.array([0.05, 0.3, 0.1])
    X = convert(case.X)
    inputs = [X.data if sp.issparse(X) else X, case.y, case.weights, scales]
    kept = [each.copy() for each in inputs]
    follow(case, lambda _: X, scales)
    assert all(map(np.array_equal, inputs, kept))


@routes(["gram", "wide", "sparse", "logistic", "logistic-wide", "multinomial"])
@pytest.mark.parametrize("most", [0, 1, 3])
def test_max_iter_holds_at_each_point(make, convert, most):
    case = make()
    path = follow(case, convert, [0.02, 0.01, 0.005], max_iter=most)
    assert max(result.nit for result in path.results) <= most
    for scale, result in zip(path.scales, path.results, strict=True):
        if result.success:
            check_point(scaled(case, scale), result)


@routes(["gram", "wide", "logistic", "multinomial"])
def test_path_without_time_says_so(make, convert):
    path = follow(make(), convert, max_time=1e-9)
    assert len(path.results) == len(path.scales)
    assert not path.success
    assert path.results[-1].status == proxel.Status.MAX_TIME


@pytest.mark.parametrize(
    ("failing", "checks"),
    [
        ([[0]], [12, 1]),
        ([[11]], [12, 1]),
        ([[2, 6]], [12, 5]),
        ([[2, 8], [4]], [12, 7, 1]),
    ],
)
def test_points_after_a_failed_one_are_kept(monkeypatch, failing, checks):
    case = drawn("logistic", 200, 12)
    scales = np.geomspace(0.1, 0.005, 12)
    certify = Subproblem.certify
    counts = []

    def doubting(self, inside, own_scales):
        gaps = certify(self, inside, own_scales)
        if len(counts) < len(failing):
            doubted = np.isin(own_scales, scales[failing[len(counts)]])
            gaps.gap[doubted] = 1.5e-6 * gaps.fun[doubted]
        counts.append(len(own_scales))
        return gaps

    monkeypatch.setattr(Subproblem, "certify", doubting)
    path = follow(case, scales=scales)
    check_path(case, path)
    assert in_family(path) == len(scales)
    assert counts == checks
