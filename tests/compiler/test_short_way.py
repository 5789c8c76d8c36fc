"""The shorter way through Numba is really taken, and means what the ordinary one means."""

import logging

import numba
import numpy as np
import pytest

import proxel
from proxel.compiler import store
from proxel.compiler.machine import lowering, pipeline, translation


def indexing(cube, vector, out):
    out[0] = cube[-1, 0, -2] + cube[1, -3, 2]
    out[-1] = vector[np.uint8(3)] + vector[np.int8(-1)]
    for i in range(-len(vector), 2):
        out[1] += vector[i] * cube.shape[2]
    for j in range(np.uint64(1), np.uint64(cube.shape[1])):
        cube[0, j, -1] = j + 0.75
    out[2] = cube[0][2, -1] + cube.T[1, 2, 0] + vector[::2][1]


def ranges(cube, vector, out):
    for i in range(5, 2):
        out[0] += i
    for i in range(7, -3, -4):
        out[1] += i
    span = range(-2, len(vector))
    for i in span:
        for j in span:
            out[2] += i * j + len(span)
    first, second = range(2)
    out[3] = first - second


def numbers(cube, vector, out):
    out[0] = min(1.5, np.nan) + max(vector[0], 0.5) + min(len(out), 2, 2.5)
    out[1] = max(np.nan, 1.0)
    out[2] = int(-2.7) + int(len(out) > 2) + out[0] ** 2
    out[3] = max(np.uint64(3), np.uint64(2**63 + 5)) >> np.uint64(60)


def as_own(function):
    """A copy that passes for Proxel's own, since a user's functions get no shorter code."""
    copy = type(function)(function.__code__, function.__globals__ | {"__name__": "proxel"})
    return translation.compile_kernel(copy, None, has_objects=False)


def arguments():
    return np.arange(24, dtype=np.float32).reshape(2, 3, 4), np.arange(3, 8), np.zeros(5)


@pytest.fixture
def fallbacks(caplog):
    caplog.set_level(logging.DEBUG, logger=pipeline.__name__)
    return lambda: [each for each in caplog.records if each.name == pipeline.__name__]


pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="Nothing is compiled.")


@pytest.mark.parametrize("function", [indexing, ranges, numbers])
def test_it_computes_what_python_does(function, fallbacks):
    expected = arguments()
    function(*expected)
    found = arguments()
    as_own(function)(*found)
    assert not fallbacks()
    for left, right in zip(found, expected, strict=True):
        np.testing.assert_array_equal(left, right)


def test_a_failure_on_it_leads_to_the_ordinary_way(fallbacks, monkeypatch):
    monkeypatch.setattr(lowering.ShortLowering, "_field", None)
    expected = arguments()
    indexing(*expected)
    found = arguments()
    as_own(indexing)(*found)
    assert len(fallbacks()) == 1
    np.testing.assert_array_equal(found[2], expected[2])


@pytest.mark.exhaustive
def test_a_whole_fit_stays_on_it(fallbacks, start_anew, monkeypatch):
    monkeypatch.setattr(store, "load", lambda *_: None)
    start_anew("always")
    X = np.random.default_rng(0).normal(size=(60, 4))
    assert proxel.PoissonRegressor().fit(X, np.exp(X[:, 0])).result_.success
    assert not fallbacks()
