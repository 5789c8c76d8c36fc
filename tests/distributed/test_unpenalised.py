"""Unpenalised fits on Dask get the checks that those in memory get."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import proxel
from tests.certificates.test_unpenalised import claims, quasi_separated, time_stamps
from tests.reference import Case


@pytest.mark.exhaustive
@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("standardize", [False, True])
def test_the_signal_between_two_time_stamps_is_found(on_cluster, loss, standardize):
    X, plain, y = time_stamps()
    model = proxel.LogisticRegression(C=np.inf) if loss == "logistic" else proxel.LinearRegressor()
    model.set_params(standardize=standardize, **({} if loss == "logistic" else {"penalty": None}))
    model.fit(da.from_array(X.to_numpy(), (300, -1)), da.from_array(y, 300))
    right = Case(plain, y, loss, intercept=True)
    assert model.result_.fun == pytest.approx(right.optimum, rel=1e-6)
    assert model.coef_.ravel()[1] == pytest.approx(right.solution[1], rel=1e-4)


@pytest.mark.exhaustive
def test_a_category_without_claims_has_no_optimum(on_cluster):
    X, y = claims()
    frame = dd.from_pandas(X.assign(y=y, offset=np.linspace(-1, 1, len(y))), npartitions=3)
    with pytest.warns(ConvergenceWarning, match=r"in the column 'zone=b'\. "):
        proxel.PoissonRegressor(alpha=0).fit(frame[list(X)], frame.y, offset=frame.offset)


@pytest.mark.exhaustive
def test_quasi_separation_has_no_optimum(on_cluster):
    X, y = quasi_separated()
    with pytest.warns(ConvergenceWarning, match="columns (1 and 2|2 and 1).*separation"):
        proxel.LogisticRegression(C=np.inf).fit(da.from_array(X, (70, -1)), da.from_array(y, 70))
