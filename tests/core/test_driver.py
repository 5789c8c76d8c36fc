import dataclasses
import itertools

import numpy as np
import pytest

import proxel
from proxel.core.solver import Solver
from tests.reference import Case, awkward_data

CASE = Case(*awkward_data("logistic")[:2], "logistic", l2=1e-4, intercept=True)


@pytest.fixture(scope="module")
def problem():
    return CASE.problem()


def test_iteration_budget_keeps_the_best_point_and_a_true_gap(problem):
    result = proxel.solve(problem, "miso", max_iter=7)
    assert (result.success, result.status, result.nit) == (False, "max_iter", 7)
    assert result.fun == min(record.fun for record in result.history)
    assert result.gap >= CASE.objective(result.x) - CASE.optimum
    assert "Raise max_iter" in result.message


def test_time_budget(problem):
    result = proxel.solve(problem, "miso", max_time=0)
    assert (result.success, result.status, result.nit) == (False, "max_time", 0)


@pytest.mark.parametrize("name", ["auto", "fista", "cd", "svrg", "qning-miso", "catalyst-saga"])
def test_a_tolerance_below_rounding_ends_early_and_says_so(problem, name):
    result = proxel.solve(problem, name, tol=1e-20)
    assert (result.success, result.status) == (False, "stalled")
    assert result.gap < 1e-12


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("name", ["auto", "fista", "qning-miso", "catalyst-svrg"])
def test_tol_is_the_only_stopping_rule(problem, name, tol):
    CASE.check(proxel.solve(problem, name, tol=tol), tol)


def test_callback_gets_distinct_copies_and_can_stop(problem):
    kept = []
    result = proxel.solve(problem, "ista", callback=lambda x: kept.append(x) or len(kept) == 5)
    assert (result.status, result.nit) == ("callback", 5)
    values = [CASE.objective(x) for x in kept]
    assert all(later < earlier for earlier, later in itertools.pairwise(values))


def test_callback_with_progress_and_stop_iteration(problem):
    def watch(intermediate_result):
        assert intermediate_result.fun == pytest.approx(CASE.objective(intermediate_result.x))
        if intermediate_result.nit == 3:
            raise StopIteration

    result = proxel.solve(problem, "saga", callback=watch)
    assert [record.nit for record in result.history] == [0, 1, 2, 3]
    assert result.status == "callback"


def test_non_finite_iterate_is_never_returned(problem):
    class Exploding(Solver):
        name = "exploding"

        def objection(self, problem):
            return None

        def iterate(self, objective, start, rng):
            yield objective.at(start.x - 0.1 * start.gradient)
            while True:
                yield objective.at(start.x * np.nan)

    result = proxel.solve(problem, Exploding())
    assert result.status == "non_finite"
    assert CASE.objective(result.x) < result.history[0].fun


def test_progress_bar_only_with_verbose(problem, capsys):
    proxel.solve(problem, "qning-miso")
    assert capsys.readouterr() == ("", "")
    proxel.solve(problem, "qning-miso", verbose=True)
    assert "qning-miso 100%" in capsys.readouterr().err


def test_result_is_frozen_and_counts_certificates(problem):
    result = proxel.solve(problem, "saga")
    assert result.passes >= result.nit + len(result.history)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.success = False


def test_a_start_at_the_solution_needs_no_iteration(problem):
    solution = proxel.solve(problem, tol=1e-12).x
    assert proxel.solve(problem, "miso", x0=solution).nit == 0


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"solver": "qning_miso"}, "Did you mean 'qning-miso'"),
        ({"solver": proxel.solvers.MISO}, "Unknown solver"),
        ({"tol": -1}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_iter": 1.5}, "max_iter must be"),
        ({"max_time": "1"}, "max_time must be"),
        ({"callback": 3}, "callback must be"),
        ({"random_state": "a"}, "random_state must be"),
        ({"x0": np.zeros(3)}, r"x0 must have shape \(9,\)"),
        ({"x0": np.full(9, np.inf)}, "x0 contains infinity at index 0"),
    ],
)
def test_bad_arguments(problem, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        proxel.solve(problem, **options)
