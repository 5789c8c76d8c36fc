import numpy as np
import pytest

from proxel.compiler.elementary import exp, log, log1p
from proxel.compiler.interpreter import interpreted
from proxel.compiler.jit import each
from proxel.compiler.machine.translation import compile_kernel


def fill(values, exps, logs, logs1p):
    for i in each(len(values)):
        exps[i] = exp(values[i])
        logs[i] = log(values[i])
        logs1p[i] = log1p(values[i])


@pytest.fixture(params=["machine code", "Python"])
def apply(request):
    run = interpreted(fill) if request.param == "Python" else compile_kernel(fill, None, False)

    def apply(function, values):
        outputs = dict(zip([exp, log, log1p], np.empty((3, len(values))), strict=True))
        with np.errstate(all="ignore"):
            run(values, *outputs.values())
        return outputs[function]

    return apply


def test_exp_is_accurate_and_keeps_nan(apply):
    x = np.concatenate([np.linspace(-600, 700, 20001), -np.geomspace(1e-20, 1, 1001), [np.nan]])
    np.testing.assert_allclose(apply(exp, x), np.exp(x), rtol=5e-16)


def test_log_is_accurate(apply):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 20001), np.linspace(0.5, 2, 20001)])
    np.testing.assert_allclose(apply(log, x), np.log(x), rtol=7e-16)


def test_log1p_is_accurate_near_zero(apply):
    x = np.concatenate([np.geomspace(1e-300, 10, 5001), -np.geomspace(1e-300, 0.999, 5001)])
    np.testing.assert_allclose(apply(log1p, x), np.log1p(x), rtol=7e-16)
