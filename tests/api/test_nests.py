"""Variables that are nests of containers, from NumPy, JAX and PyTorch."""

from collections import OrderedDict, namedtuple

import numpy as np
import pytest

import proxel
from proxel import penalties

Layer = namedtuple("Layer", ["w", "b"])
TARGET = np.array([2.0, -0.5, 1.0])


def mapped(function, x):
    if x is None or isinstance(x, np.ndarray):
        return x if x is None else function(x)
    if isinstance(x, dict):
        return type(x)((key, mapped(function, each)) for key, each in x.items())
    parts = [mapped(function, each) for each in x]
    return Layer(*parts) if isinstance(x, Layer) else type(x)(parts)


def distance(x):
    squares = []
    mapped(lambda leaf: squares.append(np.sum((leaf - 2) ** 2) / 2), x)
    return sum(squares), mapped(lambda leaf: leaf - 2, x)


ONE, TWO = np.zeros(1), np.zeros((2, 2))


@pytest.mark.parametrize(
    "x0",
    [
        {"b": ONE, "a": TWO},
        OrderedDict(a=[TWO, TWO], b={"c": np.array(0.0), "d": None, "e": ()}),
        [(TWO, ONE), (TWO, ONE)],
        [ONE, TWO],
        Layer(TWO, ONE),
        (Layer(ONE, ONE), {"a": ONE}),
    ],
)
def test_the_form_is_kept(x0):
    result = proxel.minimize(distance, x0, jac=True)
    assert result.success
    expected = mapped(lambda leaf: np.full(leaf.shape, 2.0), x0)
    assert repr(mapped(lambda leaf: np.array(leaf.round(6)), result.x)) == repr(expected)
    assert proxel.check_gradient(distance, x0)


def test_penalties_go_by_key():
    x0 = {"one": Layer(TWO, ONE), "two": [ONE, ONE], "three": Layer(ONE, ONE), "free": ONE}
    penalty = {
        "two": penalties.L1(0.5),
        "one": {"w": penalties.Box(0, 1)},
        "three": (None, penalties.L2(3.0)),
    }
    x = proxel.minimize(distance, x0, jac=True, penalty=penalty).x
    found = [x["one"].w[0], *x["two"], x["one"].b, *x["three"], x["free"]]
    np.testing.assert_allclose(np.hstack(found), [1, 1, 1.5, 1.5, 2, 2, 0.5, 2], atol=1e-6)


def test_what_numpy_reads_as_one_array_is_one():
    for x0 in [[0.0, 0.0], [0.0, 0.0]], [np.zeros(2), np.zeros(2)], Layer(0.0, 0.0):
        result = proxel.minimize(lambda x: np.sum((x - 2) ** 2), x0)
        np.testing.assert_allclose(result.x, np.full(np.shape(x0), 2.0), atol=1e-5)


def test_a_named_tuple_of_numbers_keeps_the_fields_that_are_used():
    result = proxel.minimize(lambda x: (x.w - 1) ** 2 + (x.b + 3) ** 2, Layer(0.0, 0.0))
    np.testing.assert_allclose([result.x.w, result.x.b], [1, -3], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": {"W": penalties.L1(1.0)}}, "has the key 'W'"),
        ({"penalty": [None]}, "penalty must be a dict"),
        ({"x0": {"w": {"v": [np.nan]}}}, r"x0\['w'\]\['v'\] contains NaN"),
        ({"x0": {}}, "x0 is empty"),
        ({"fun": lambda x: (0.0, {"v": ONE})}, r"must be a dict with the keys \['w'\]"),
        ({"fun": lambda x: (0.0, {"w": TWO})}, r"gradient\['w'\] has shape \(2, 2\)"),
    ],
)
def test_mistakes_name_their_key(options, words):
    with pytest.raises(ValueError, match=words):
        proxel.minimize(**{"fun": distance, "x0": {"w": ONE}, "jac": True} | options)


def test_a_wrong_derivative_is_named_by_its_key():
    found = proxel.check_gradient(lambda x: (x["w"] @ x["w"], x), {"w": [0.0, 3.0]})
    assert "x['w'][1]" in found.message


def test_constraints_take_a_nest():
    total = {
        "type": "eq",
        "fun": lambda x: x["a"].sum() + x["b"].sum(),
        "jac": lambda x: {"b": np.ones((2, 2)), "a": np.ones(1)},
    }
    result = proxel.minimize(distance, {"a": ONE + 1, "b": TWO}, jac=True, constraints=total)
    assert result.success
    np.testing.assert_allclose(result.x["b"], 0, atol=1e-5)


DATA = np.random.default_rng(0).normal(size=(30, 3))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("solver", ["auto", "saga"])
def test_a_jax_model_keeps_its_precision(dtype, solver):
    jnp, seen = pytest.importorskip("jax.numpy"), set()

    def loss(x, rows):
        seen.add(x["layer"].w.dtype)
        data = jnp.asarray(DATA, dtype)[rows]
        return jnp.mean((data @ (x["layer"].w - TARGET) + x["layer"].b - 1) ** 2)

    x0 = {"layer": Layer(np.zeros(3, dtype), np.zeros((), dtype))}
    result = proxel.solve(proxel.FiniteSum(loss, x0, 30, jac="jax"), solver, tol=1e-5)
    assert result.success
    assert seen == {result.x["layer"].w.dtype} == {np.dtype(dtype)}
    np.testing.assert_allclose(result.x["layer"].w, TARGET, atol=1e-4)


def test_a_jax_scan_may_carry_float32():
    jax = pytest.importorskip("jax")
    zero = jax.numpy.zeros(())

    def loss(w):
        return (jax.lax.scan(lambda h, _: (h + w[0], h), zero, length=4)[0] - 2) ** 2

    assert proxel.check_gradient(loss, jax.numpy.ones(1), jac="jax")
    assert proxel.minimize(loss, jax.numpy.ones(1), jac="jax").x == pytest.approx([0.5])


@pytest.mark.parametrize("solver", ["auto", "svrg"])
def test_a_module_gives_its_named_parameters(solver):
    torch = pytest.importorskip("torch")
    model = torch.nn.Linear(3, 1)
    before = model.weight.detach().clone()
    data = torch.tensor(DATA, dtype=torch.float32)
    targets = data @ torch.tensor(TARGET, dtype=torch.float32) + 1

    def loss(parameters, rows):
        fits = torch.func.functional_call(model, parameters, data[rows])
        return ((fits[:, 0] - targets[rows]) ** 2).mean()

    penalty = {"bias": penalties.Box(0, 5)}
    problem = proxel.FiniteSum(loss, model.named_parameters(), 30, jac="torch", penalty=penalty)
    result = proxel.solve(problem, solver, tol=1e-5)
    assert result.success
    np.testing.assert_allclose(result.x["weight"][0], TARGET, atol=1e-4)
    assert torch.equal(model.weight, before)


def test_a_finite_sum_that_is_cut_off_from_x_is_refused():
    pytest.importorskip("torch")
    problem = proxel.FiniteSum(lambda x, rows: (x.detach() ** 2).sum(), [1.0], 5, jac="torch")
    with pytest.raises(ValueError, match="cannot trace"):
        proxel.solve(problem)
