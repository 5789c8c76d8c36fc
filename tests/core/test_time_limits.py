"""Long steps see `max_time` and Ctrl-C between their blocks. The clock here counts its readings."""

import itertools
import pickle
import threading
import time
import warnings

import numpy as np
import pytest
import scipy.linalg
from sklearn.exceptions import ConvergenceWarning

import proxel
from proxel import losses
from proxel.core.driver import Controls, drive
from proxel.linalg import qr
from proxel.runtime import clock, threads
from proxel.runtime.clock import OutOfTime, time_limit


@pytest.fixture(autouse=True)
def small_blocks_and_a_counting_clock(monkeypatch):
    readings = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(readings)))
    monkeypatch.setattr(clock, "_NEGLIGIBLE_WORK", 0)
    monkeypatch.setattr(qr, "_BLOCK_ENTRIES", 0)
    monkeypatch.setattr(qr, "_LEAST_ROWS", 25)


def dependent_data(n, d):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    X[:, 1] = X[:, 0]
    X[1] = X[0]
    return X, X[:, 0] + rng.normal(size=n)


def fitted(model, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    assert any(each.category is ConvergenceWarning for each in caught) != model.result_.success
    return model


MODELS = {
    "least squares": proxel.LinearRegression,
    "ridge": lambda **options: proxel.Ridge(1e-8, **options),
    "search": lambda **options: proxel.RidgeCV([1e-8, 1.0], store_cv_results=True, **options),
}


@pytest.mark.parametrize("shape", [(120, 40), (40, 120)])
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_is_whole_and_honest_wherever_the_time_runs_out(name, shape):
    X, y = dependent_data(*shape)
    unlimited = fitted(MODELS[name](), X, y)
    statuses = set()
    for max_time in [*range(80), 10**9]:
        model = fitted(MODELS[name](max_time=max_time), X, y)
        statuses.add(model.result_.status)
        assert vars(model).keys() == vars(unlimited).keys()
        penalty = getattr(model, "alpha_", getattr(model, "alpha", 0)) * model.coef_ @ model.coef_
        objective = (np.sum((model.predict(X) - y) ** 2) + penalty) / (2 * len(y))
        assert model.result_.fun == pytest.approx(objective)
        if model.result_.success:
            assert model.result_.fun == pytest.approx(unlimited.result_.fun, rel=1e-6)
    assert statuses == {"max_time", "converged"}
    assert model.result_.solver == unlimited.result_.solver
    assert model.result_.details == unlimited.result_.details
    np.testing.assert_array_equal(model.coef_, unlimited.coef_)


def test_what_is_unknown_is_nan_and_can_be_stored(tmp_path):
    X, y = dependent_data(120, 40)
    model = fitted(proxel.LinearRegression(max_time=0), X, y)
    proxel.save(model, tmp_path / "model")
    for each in model, pickle.loads(pickle.dumps(model)), proxel.load(tmp_path / "model"):
        assert np.isnan(each.rank_)
        np.testing.assert_array_equal(each.singular_, np.full(40, np.nan))
    search = fitted(proxel.RidgeCV([3.0, 1.0], scoring="r2", max_time=0), X, y)
    assert (search.alpha_, search.result_.status) == (3.0, "max_time")
    assert np.isnan(search.best_score_)


def test_nothing_is_certified_without_the_search_for_dependent_columns():
    problem = proxel.LinearProblem(*dependent_data(120, 40), losses.Squared())
    best = np.linalg.lstsq(*dependent_data(120, 40))[0]
    with time_limit(0.0):
        objective = problem.objective(best, by_rows=False)
    objective.tolerance = 1e-6
    assert not objective.certify(objective.start).meets(1e-6)
    assert "dependence in the columns 0 and 1" in proxel.solve(problem, x0=best).message


def test_a_factorisation_stops_after_the_block_in_which_the_time_ran_out():
    X, read = np.ones((1000, 5)), []
    with time_limit(time.perf_counter() + 3), pytest.raises(OutOfTime):
        qr.triangular_factor(lambda rows: read.append(rows) or X[rows], *X.shape)
    assert len(read) == 2
    with time_limit(time.perf_counter() + 2), pytest.raises(OutOfTime):
        qr.pivoted_qr(dependent_data(100, 100)[0])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_long_sum_stops_between_its_parts(n_jobs):
    done = []

    def part(start, stop):
        done.append(stop - start)
        return sum(range(start, stop))

    with threads.own_threads(n_jobs):
        with time_limit(time.perf_counter() + 2), pytest.raises(OutOfTime):
            threads.sum_of_parts(part, 10_000, 1e12)
        assert 0 < sum(done) < 10
        assert threads.sum_of_parts(part, 10_000, 1e12) == sum(range(10_000))


def test_ctrl_c_reaches_a_step_in_another_thread():
    abandon = threading.Event()

    class Interrupted(proxel.solvers.FISTA):
        def iterate(self, objective, start, rng):
            abandon.set()
            qr.pivoted_qr(np.eye(3))
            pytest.fail("The factorisation went on.")

    problem = proxel.LinearProblem(*dependent_data(30, 4), losses.Squared())
    limits = {"max_iter": None, "max_time": None, "abandon": abandon}
    controls = Controls(tol=1e-6, callback=None, verbose=False, **limits)
    with pytest.raises(KeyboardInterrupt):
        drive(problem.objective(None, by_rows=False), Interrupted(), controls, None)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (200, 70), (70, 200), (70, 90)])
def test_the_blockwise_factors_are_those_of_lapack(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape) * 10 ** rng.uniform(-3, 3, shape[1])
    sizes = np.linalg.norm(X, axis=0)
    Q, R, pivots = qr.pivoted_qr(X)
    np.testing.assert_array_equal(pivots, scipy.linalg.qr(X, pivoting=True)[2])
    np.testing.assert_allclose(Q.T @ Q, np.eye(min(shape)), atol=1e-13)
    np.testing.assert_allclose(Q @ R / sizes[pivots], (X / sizes)[:, pivots], atol=1e-13)
    triangle = qr.triangular_factor(X.__getitem__, *shape) / sizes
    assert not np.tril(triangle, -1).any()
    np.testing.assert_allclose(triangle.T @ triangle, (X / sizes).T @ (X / sizes), atol=1e-13)
