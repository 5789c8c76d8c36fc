"""A value that JAX or PyTorch cannot trace back to `x` is an error; a true zero gradient is not."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import proxel
from proxel import penalties


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


def cut(library, x):
    return x.detach() if library == "torch" else pytest.importorskip("jax").lax.stop_gradient(x)


@pytest.mark.parametrize("penalty", [None, penalties.L1(1e-3), penalties.L2Ball(9)])
def test_a_module_loaded_by_vector_to_parameters_is_refused(penalty):
    torch = pytest.importorskip("torch")
    X = torch.tensor(np.random.default_rng(0).normal(size=(20, 3)), dtype=torch.float32)
    y = X @ torch.tensor([[1.0], [2.0], [3.0]])
    net = torch.nn.Linear(3, 1)

    def loaded(x):
        torch.nn.utils.vector_to_parameters(x, net.parameters())
        return torch.nn.functional.mse_loss(net(X), y)

    def functional(x):
        guess = torch.func.functional_call(net, {"weight": x[None, :3], "bias": x[3:]}, X)
        return torch.nn.functional.mse_loss(guess, y)

    with pytest.raises(ValueError, match="functional_call"):
        proxel.minimize(loaded, torch.full((4,), 0.1), jac="torch", penalty=penalty)
    result = proxel.minimize(functional, torch.zeros(4), jac="torch", penalty=penalty, tol=1e-4)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 2, 3, 0], atol=2e-3)


@pytest.mark.parametrize("centre", [0.0, 3.0])
def test_a_value_that_is_cut_off_is_refused(library, centre):
    with pytest.raises(ValueError, match="cannot trace it back to x"):
        proxel.minimize(lambda x: -((cut(library, x) - centre) ** 2).sum(), [0.0, 0], jac=library)


def test_so_is_one_that_only_a_flat_term_or_another_block_connects(library):
    def flat_term(x):
        return ((cut(library, x) - 3) ** 2).sum() + (x**2).sum()

    def other_block(x):
        return (x[0] ** 2).sum() + ((cut(library, x[1]) - 3) ** 2).sum()

    for fun, x0 in (flat_term, np.zeros(2)), (other_block, (np.ones(2), np.ones(3))):
        with pytest.raises(ValueError, match="cannot trace it back to x"):
            proxel.minimize(fun, x0, jac=library)


def test_a_constant_is_refused_unless_there_are_constraints_to_meet(library):
    with pytest.raises(ValueError, match="does not depend on x"):
        proxel.minimize(lambda x: 2.0, [1.0, 2.0], jac=library)
    circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    result = proxel.minimize(lambda x: 2.0, [1.0, 2.0], jac=library, constraints=circle)
    assert result.success
    assert result.x @ result.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x @ x,
        lambda x: (x**3).sum(),
        lambda x: (0 * x).sum(),
        lambda x: ((x - 1e6).clip(0) ** 2).sum(),
        lambda x: (x[0] - 0.5) ** 2 if x[0] > 0.5 else 0.0,
    ],
)
def test_a_gradient_that_is_truly_zero_at_the_start_is_accepted(library, fun):
    result = proxel.minimize(fun, [0.0, 0.0], jac=library)
    assert result.success
    assert not result.x.any()


def test_a_block_that_the_function_does_not_use_is_accepted(library):
    x0 = np.zeros(2), np.ones(3)
    penalty = None, penalties.L1(1.0)
    result = proxel.minimize(lambda x: ((x[0] - 3) ** 2).sum(), x0, jac=library, penalty=penalty)
    assert result.success
    np.testing.assert_allclose(np.concatenate(result.x), [3, 3, 0, 0, 0], atol=1e-6)


def distance(x):
    return ((x - 3) ** 2).sum()


@pytest.mark.parametrize("x0", [[0.0, 0.0], [1.0, 2.0]])
def test_a_constraint_that_is_cut_off_is_refused_or_left_to_differences(library, x0):
    def square(x):
        return ((x if isinstance(x, np.ndarray) else cut(library, x)) ** 2).sum()

    named = NonlinearConstraint(square, 0, 2, library)
    with pytest.raises(ValueError, match=r"constraints\[0\] changes with x"):
        proxel.minimize(distance, x0, jac=library, constraints=named)
    unnamed = NonlinearConstraint(square, 0, 2)
    result = proxel.minimize(distance, x0, jac=library, constraints=unnamed)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_so_is_one_row_among_others(library):
    rows = NonlinearConstraint(lambda x: [x @ x, cut(library, x)[0]], 0, [9, 1], library)
    with pytest.raises(ValueError, match=r"constraints\[0\] changes with x"):
        proxel.minimize(distance, [0.5, 0.5], jac=library, constraints=rows)


@pytest.mark.parametrize("is_named", [True, False])
def test_constant_and_flat_constraints_are_accepted(library, is_named):
    jac = library if is_named else "2-point"
    constraints = [
        NonlinearConstraint(lambda x: 1.0, 0, 2, jac),
        NonlinearConstraint(lambda x: [x @ x, 1.0], 0, 2, jac),
    ]
    result = proxel.minimize(distance, [0.0, 0.0], jac=library, constraints=constraints)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
