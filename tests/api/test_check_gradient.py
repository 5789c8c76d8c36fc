import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import proxel
from benchmarks.functions.__main__ import COMPOSITE, SMOOTH


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", SMOOTH | COMPOSITE)
def test_right_gradients_pass(name):
    task = (SMOOTH | COMPOSITE)[name]()
    check = proxel.check_gradient(task.both, task.x0)
    assert check, check.message


@pytest.mark.parametrize("x", [np.ones(3), np.zeros(3)])
def test_a_large_constant_or_a_minimum_is_no_false_alarm(x):
    assert proxel.check_gradient(lambda x: rosen(x) + 1e9, x, jac=rosen_der)
    assert proxel.check_gradient(rosen, x, jac=rosen_der)


def test_one_wrong_entry_is_named():
    def gradient(x):
        wrong = 2 * x
        wrong[1, 0] *= 1.001
        return wrong

    check = proxel.check_gradient(lambda x: np.sum(x**2), np.ones((2, 2)), jac=gradient)
    assert not check
    assert "gives 2.002 for x[1, 0], but differences give 2" in check.message


def test_one_wrong_entry_among_many_is_found():
    x = np.ones(20_000)
    assert not proxel.check_gradient(lambda x: (x @ x, 2 * x * (np.arange(len(x)) != 7)), x)
