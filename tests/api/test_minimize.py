import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import proxel
from proxel import penalties


def distance(x, target):
    return np.sum((x - target) ** 2) / 2


def distance_gradient(x, target):
    return x - target


@pytest.mark.parametrize("x0", [0.0, [0, 0], (0, 0), np.zeros((2, 3, 2), int)])
@pytest.mark.parametrize("jac", [None, distance_gradient])
def test_any_shape_with_args(x0, jac):
    result = proxel.minimize(distance, x0, 3.0, jac=jac, penalty=penalties.L1(1))
    assert result.success
    np.testing.assert_allclose(
        result.x, np.full(np.shape(np.atleast_1d(x0)), 2.0), atol=1e-6, strict=True
    )


def test_counts_are_the_calls_made():
    calls = []
    result = proxel.minimize(
        lambda x: calls.append("f") or rosen(x),
        [0, 0],
        jac=lambda x: calls.append("g") or rosen_der(x),
        solver="fista",
    )
    assert (result.nfev, result.njev) == (calls.count("f"), calls.count("g"))


@pytest.mark.parametrize("second", [None, penalties.Simplex(), penalties.NonNegative()])
def test_blocks_with_a_penalty_each(second):
    targets = np.array([[3.0, -0.5]]), np.array([0.9, 0.7, -1.0])
    result = proxel.minimize(
        lambda x: sum(map(distance, x, targets)),
        (np.zeros((1, 2)), np.ones(3)),
        jac=lambda x: tuple(map(distance_gradient, x, targets)),
        penalty=(penalties.L1(1), second),
    )
    np.testing.assert_allclose(result.x[0], [[2, 0]], atol=1e-6)
    np.testing.assert_allclose(
        result.x[1], second.prox(targets[1], 1) if second else targets[1], atol=1e-6
    )


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (0.3, None), (1, 1)],
        scipy.optimize.Bounds([-np.inf, 0.3, 1], [0.5, np.inf, 1]),
    ],
)
@pytest.mark.parametrize("jac", [None, rosen_der])
def test_bounds_hold_at_every_call_and_give_scipys_answer(bounds, jac):
    def guarded(x):
        assert x[0] <= 0.5
        assert x[1] >= 0.3
        assert x[2] == 1
        return rosen(x)

    result = proxel.minimize(guarded, [3, 3, 3], jac=jac, bounds=bounds)
    theirs = scipy.optimize.minimize(rosen, [3, 3, 3], jac=rosen_der, bounds=bounds, tol=1e-14)
    assert result.success
    np.testing.assert_allclose(result.x, theirs.x, atol=1e-6)


def test_bounds_combine_with_l1():
    result = proxel.minimize(
        distance, np.ones(3), np.array([5, -5, 0.5]), bounds=[(-1, 2)], penalty=penalties.L1(1)
    )
    np.testing.assert_array_equal(result.x, [2, -1, 0])


@pytest.mark.parametrize("offset", [0, 1e4, 1e9, 1e15])
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_finite_differences_never_certify_falsely(offset, tol):
    result = proxel.minimize(lambda x: rosen(x) + offset, [-1.2, 1], tol=tol)
    if "rests on the differences" in result.message:
        assert np.linalg.norm(rosen_der(result.x)) <= result.residual
        assert rosen(result.x) <= 1e-15 * max(offset, 1)
    else:
        assert not result.success or np.linalg.norm(rosen_der(result.x)) <= tol
    assert result.success or "pass jac" in result.message
    assert result.success or offset > 0


def test_rtol_is_relative_to_the_first_residual():
    result = proxel.minimize(rosen, [-1.2, 1], jac=rosen_der, tol=0, rtol=1e-3, solver="ista")
    assert 0.5e-3 < result.residual / np.linalg.norm(rosen_der([-1.2, 1])) <= 1e-3


def test_own_prox_as_functions_or_as_a_class():
    class Mean(penalties.Penalty):
        def value(self, x):
            return 0.0

        def prox(self, x, step):
            x[:] = x.mean()  # In place, which must do no harm.
            return x

    for penalty in (Mean(), penalties.Custom(lambda x, step: np.full_like(x, x.mean()))):
        result = proxel.minimize(
            distance, [5, 0, 0], np.arange(3.0), jac=distance_gradient, penalty=penalty
        )
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_automatic_differentiation_in_float64(library):
    pytest.importorskip(library)

    def function(blocks, target):
        matrix, vector = blocks
        sign = 1.0 if matrix[0, 0] < 100 else -1.0  # JAX cannot trace this.
        return sign * ((matrix - target) ** 2).sum() + ((vector**2 - 2) ** 2).sum()

    result = proxel.minimize(function, (np.zeros((2, 2)), np.ones(3)), 0.1, jac=library, tol=1e-11)
    assert result.success
    np.testing.assert_allclose(result.x[0], 0.1, rtol=1e-10)
    np.testing.assert_allclose(result.x[1], 2**0.5, rtol=1e-10)
    assert proxel.minimize(lambda x: (x**2).sum(), np.ones(2), jac=library).success


def test_float32_tensors_stay_float32():
    torch = pytest.importorskip("torch")
    A = torch.tensor([[2.0, 1.0], [1.0, 3.0]])
    result = proxel.minimize(
        lambda x: ((A @ x - 1) ** 2).sum(), torch.zeros(2), jac="torch", tol=1e-4
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.float32([0.4, 0.2]), atol=1e-4, strict=True)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"x0": [0, np.inf]}, "x0 contains infinity at index 1"),
        ({"x0": (np.ones(2), np.array([np.nan]))}, r"x0\[1\] contains NaN"),
        ({"x0": []}, "x0 is empty"),
        ({"fun": lambda x: np.nan}, "not finite at x0"),
        ({"fun": lambda x: x}, "must return one real number"),
        ({"fun": lambda x: (0.0, x)}, "pass jac=True"),
        ({"fun": 3}, "fun must be callable"),
        ({"jac": True}, "must return a pair"),
        ({"jac": "auto"}, "jac must be"),
        ({"jac": lambda x: x[:1]}, r"gradient has shape \(1,\), but the variable has shape \(2,\)"),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 entries"),
        ({"bounds": [(1, 0)] * 2}, "no value at index 0"),
        ({"bounds": (0, 1)}, "pairs"),
        ({"bounds": [(-2, -1)], "penalty": penalties.NonNegative()}, "admit no value"),
        ({"bounds": [(0, 1)], "penalty": penalties.L2Ball()}, "cannot be combined"),
        ({"penalty": penalties.Box(np.zeros(3))}, "do not fit"),
        ({"penalty": penalties.Spectraplex()}, "needs a square matrix"),
        ({"penalty": "l1"}, "A penalty must be"),
        ({"penalty": (None, None)}, "2 entries, but x0 has 1"),
        ({"penalty": penalties.Custom(lambda x, step: x[:1])}, "prox returned shape"),
        ({"solver": "saga"}, "needs a LinearProblem or a FiniteSum. These can: auto, .*ista"),
        ({"rtol": -1}, "rtol must be"),
    ],
)
def test_bad_input(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        proxel.minimize(**{"fun": rosen, "x0": [0.0, 0.0]} | change)
