"""The loss, and the certificates of drawn problems."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from proxel import LinearProblem, Status, losses, penalties, solve, solve_path
from proxel.margins import joint
from proxel.solvers.newton import joint_blocks
from tests.survival.reference import draw

both_rules = pytest.mark.parametrize("ties", ["efron", "breslow"])


def problem_of(study, penalty=None, ties="efron", layout=np.asarray, **options):
    options |= dict(sample_weight=study.weights, offset=study.offset)
    return LinearProblem(layout(study.X), study.table, losses.Cox(ties), penalty, **options)


@both_rules
@pytest.mark.parametrize("size", [0.0, 1.0, 30.0, 1e4])
def test_value_gradient_and_hessian_at_margins_of_any_size(ties, size):
    for seed in range(5):
        study, rng = draw(seed), np.random.default_rng(seed)
        z, move, loss = size * rng.normal(size=60), rng.normal(size=60), study.loss(ties)
        bound = problem_of(study, ties=ties).samples.loss
        (value,), (gradient,) = bound.values_and_gradients(z[None])
        assert abs(value - loss(z)[0]) <= bound.rounding(np.abs(z).max(), 0.0)
        np.testing.assert_allclose(gradient, loss(z)[1], atol=1e-12)
        change = (loss(z + 1e-4 * move)[1] - loss(z - 1e-4 * move)[1]) / 2e-4
        np.testing.assert_allclose(bound.hessian_at(z)(move[None])[0], change, atol=1e-8)


@both_rules
def test_the_tilted_plane_lies_below_the_loss(ties):
    study, rng = draw(0, n=12), np.random.default_rng(0)
    bound, loss = problem_of(study, ties=ties).samples.loss, study.loss(ties)
    for _ in range(100):
        z, move = rng.normal(size=(2, 12)) * rng.uniform(0, 4)
        move /= sum(bound.spreads(move))
        (value, gradient), change = loss(z), bound.hessian_at(z)(move[None])[0]
        for step in move, 2 * move, 20 * move:
            assert loss(z + step)[0] >= value + (gradient + change) @ step - move @ change


@pytest.mark.parametrize("seed", range(30))
def test_no_gap_hides_an_error(seed):
    rng, ties = np.random.default_rng(seed), ["efron", "breslow"][seed // 5 % 2]
    l1, l2, positive = [
        (0.0, 0.0, False),
        (0.0, 0.0, True),
        (0.03, 0.0, seed % 2 == 1),
        (0.02 * (seed % 2), 0.01, False),
        (np.array([0.0, 0.05, 0.0, 0.02]), 0.0, False),
    ][seed % 5]
    study = draw(seed, d=130 if seed in (2, 3, 13) else 4, plain=seed % 3 == 0)
    penalty = penalties.L1(1.0, weights=l1) if np.ndim(l1) else penalties.ElasticNet(l1, l2)
    penalty = penalty + penalties.NonNegative() if positive else penalty
    problem = problem_of(study, penalty, ties, sp.csr_array if rng.random() < 0.4 else np.asarray)
    best = study.optimum(ties, l1, l2, positive)[0]
    for options in dict(max_iter=1), dict(tol=1e-2), dict(max_iter=19), {}, dict(tol=1e-10):
        result = solve(problem, **options)
        w = result.x
        fun = study.loss(ties)(study.X @ w)[0] + np.sum(l1 * abs(w)) + l2 * w @ w / 2
        assert result.fun == pytest.approx(fun, rel=1e-12)
        assert fun - best <= result.gap
        assert result.success or "max_iter" in options, result.message
    assert result.gap <= 1e-10 * fun


@pytest.mark.parametrize(
    ("penalty", "formula"),
    [
        (penalties.L1(0.05), lambda cp, w: 0.05 * cp.norm1(w)),
        (
            penalties.GroupL1(0.05, [[0, 1], [2, 3]], weights=[1, 1]),
            lambda cp, w: 0.05 * (cp.norm2(w[:2]) + cp.norm2(w[2:])),
        ),
    ],
)
def test_against_cvxpy(penalty, formula):
    cp, study = pytest.importorskip("cvxpy"), draw(1, n=40)
    w = cp.Variable(4)
    z = study.X @ w + study.offset
    sums = sum(m * cp.log_sum_exp(z[s > 0] + np.log(s[s > 0])) for m, s in study.terms("breslow"))
    loss = (sums - (study.weights * study.event) @ z) / study.weights.sum()
    best = cp.Problem(cp.Minimize(loss + formula(cp, w))).solve(solver="CLARABEL")
    result = solve(problem_of(study, penalty, "breslow"))
    assert result.success
    assert result.fun == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("solver", ["newton", "working-set", "lbfgs", "fista"])
def test_named_solvers(solver):
    study = draw(2)
    result = solve(problem_of(study, penalties.L1(0.02)), solver)
    assert result.success
    assert result.fun == pytest.approx(study.optimum("efron", 0.02)[0], rel=1e-6)


def test_an_operator_a_nonconvex_penalty_and_a_solver_by_rows():
    study = draw(2)
    w = study.optimum("efron")[1]
    by_products = solve(problem_of(study, layout=aslinearoperator))
    concave = solve(problem_of(study, penalties.MCP(1e-4)))
    assert by_products.success
    assert concave.success
    np.testing.assert_allclose([by_products.x, concave.x], [w, w], atol=1e-4)
    with pytest.raises(ValueError, match=r"'saga' cannot solve this problem: .*Cox"):
        solve(problem_of(study, penalties.L2(0.1)), "saga")


@pytest.mark.parametrize(("d", "is_copied"), [(6, True), (150, True), (150, False)])
def test_paths_run_as_a_family_with_true_gaps(d, is_copied, monkeypatch):
    if not is_copied:
        monkeypatch.setattr(joint_blocks, "_MOST_ENTRIES", 0)
        monkeypatch.setattr(joint, "_MOST_ENTRIES", 600)
    study = draw(4, d=d)
    path, loss = solve_path(problem_of(study, penalties.L1(1.0)), 20, eps=0.05), study.loss("efron")
    assert all(part.given is None for part in path.parts)
    assert not path.coefficients[0].any()
    for scale, result in zip(path.scales, path.results, strict=True):
        value, gradient = loss(study.X @ result.x)
        gradient = study.X.T @ gradient
        bound = min(scale / abs(gradient).max(), 1) * (value - gradient @ result.x)
        assert value + scale * abs(result.x).sum() - bound <= result.gap <= 1e-6 * result.fun


def test_units_means_and_redundant_columns_do_not_matter():
    study = draw(5)
    best, w = study.optimum("efron")
    units = np.array([1e-8, 1.0, 1e6, 1.0])
    X = study.X * units + [0, 1e6, 0, 0]
    study.X = np.column_stack([X, X[:, 3], study.strata, np.ones(60)])
    result = solve(problem_of(study))
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-9)
    np.testing.assert_allclose(result.x[:3] * units[:3], w[:3], atol=1e-5)


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("kind", ["category", "one-hot", "mixed", "ordered", "wide", "free", "mcp"])
def test_a_monotone_likelihood_is_reported(kind, tol):
    for seed in range(3):
        study, penalty = draw(seed, d=80 if kind == "wide" else 4), None
        spared = ~study.event & (np.arange(60) % 2 == 0)
        if kind != "wide":
            study.X[:, 1] = -study.time if kind == "ordered" else spared
        if kind == "one-hot":
            study.X[:, 2] = ~spared
        elif kind == "mixed":
            study.X[:, 1] += study.X[:, 0] - 2 * study.X[:, 2]
        elif kind == "free":
            penalty = penalties.L1(0.01, weights=[1, 0, 1, 1])
        elif kind == "mcp":
            penalty = penalties.MCP(1e-3)
        result = solve(problem_of(study, penalty), tol=tol)
        assert result.status is Status.NO_OPTIMUM, (seed, result.message)
        assert "monotone" in result.message
    assert solve(problem_of(study, penalties.L2(1e-3))).success


def test_a_bound_or_one_event_makes_the_optimum_finite():
    study = draw(0, plain=True)
    study.X[:, 1] = ~study.event
    assert solve(problem_of(study, penalties.NonNegative())).success
    study.X[np.flatnonzero(study.event)[0], 1] = 0.01
    assert solve(problem_of(study)).success


@pytest.mark.parametrize(
    ("y", "options", "complaint"),
    [
        ([[1, 1], [-2, 0]], {}, "negative time, -2, at index 1"),
        ([[1, 0], [2, 0]], {}, "no events"),
        ([[1, 1], [2, 0]], {"sample_weight": [0, 1]}, "no events.*positive weight"),
        ([[1, 1], [2, 2]], {}, "event column.*2 at index 1"),
        ([[1, 1], [np.nan, 0]], {}, "NaN at row 1"),
        ([1, 2], {}, "two columns"),
        ([[1, 1]], {}, "one row per row"),
        (np.zeros(2, "f8,f8"), {}, "boolean event"),
        ([[1, 1], [2, 0]], {"fit_intercept": True}, "no intercept"),
    ],
)
def test_bad_input(y, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        LinearProblem(np.eye(2), y, losses.Cox(), **options)
