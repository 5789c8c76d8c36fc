import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from tests.reference import Case, awkward_data

INCREMENTAL = ["sag", "saga", "svrg", "miso", "sdca"]


@pytest.mark.parametrize("name", INCREMENTAL)
def test_a_few_large_rows_do_not_set_the_pace(name):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 5))
    X[:5] *= 30  # Uniform sampling would need steps 900 times shorter.
    case = Case(X, X[:, 0] + rng.normal(size=2000), "squared", l2=0.05)
    case.check(proxel.solve(case.problem(), name, max_iter=60), 1e-6)


@pytest.mark.parametrize("name", INCREMENTAL)
def test_large_weights_give_the_fit_of_repeated_rows(name):
    X, y, _ = awkward_data("logistic")
    repeats = np.where(np.arange(len(y)) < 3, 1000, 1)
    repeated = Case(
        X.repeat(repeats, axis=0), y.repeat(repeats), "logistic", l2=1e-2, intercept=True
    )
    weighted = Case(X, y, "logistic", l2=1e-2, intercept=True, weights=repeats)
    result = proxel.solve(weighted.problem(), name, tol=1e-11)
    np.testing.assert_allclose(result.x, proxel.solve(repeated.problem(), tol=1e-12).x, atol=1e-4)


@pytest.mark.parametrize("name", INCREMENTAL)
def test_a_pass_costs_only_the_nonzeros(name):
    # With a cost of d per step, or a dense copy, this would take hours or 320 GB.
    rng, size = np.random.default_rng(0), 200_000
    columns = rng.integers(size, size=2 * size)
    X = sp.csr_array((np.ones(2 * size), (np.arange(2 * size) // 2, columns)), shape=(size, size))
    case = Case(X, rng.normal(size=size), "squared", l2=10 / size, intercept=True)
    assert proxel.solve(case.problem(sp.csr_array), name, tol=1e-3).success


def test_seeds_repeat_and_differ():
    problem = Case(*awkward_data("logistic")[:2], "logistic", l2=1e-2).problem()
    first, again, other = (proxel.solve(problem, "saga", random_state=s).x for s in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
