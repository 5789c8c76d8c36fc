import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

import proxel


@pytest.mark.parametrize("name", ["auto", "nascar", "ac-acg"])
def test_plugs_into_scipy(name):
    seen = []
    result = minimize(
        lambda x, scale: (scale * rosen(x), scale * rosen_der(x)),
        [0, 0],
        args=(2,),
        jac=True,
        tol=1e-9,
        bounds=[(None, 0.5), (None, None)],
        callback=seen.append,
        method=proxel.scipy_method(name),
    )
    assert (result.success, result.status, len(seen)) == (True, 0, result.nit)
    np.testing.assert_allclose(result.x, [0.5, 0.25], atol=1e-9)


def test_options():
    method = proxel.scipy_method()
    assert minimize(rosen, [0, 0], method=method, options={"maxiter": 2}).status == 1
    assert not minimize(
        rosen, [0, 0], method=method, options={"penalty": proxel.penalties.L1(9)}
    ).x.any()
    with pytest.warns(OptimizeWarning, match="does not use: ftol"):
        minimize(rosen, [0, 0], method=method, options={"ftol": 1e-3})
    with pytest.raises(ValueError, match="no general constraints"):
        minimize(rosen, [0, 0], method=method, constraints={"type": "eq", "fun": sum})
    with pytest.raises(ValueError, match="Unknown solver"):
        proxel.scipy_method("BFGS")
