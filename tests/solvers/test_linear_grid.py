"""Every solver, on every loss and penalty that it accepts, against CVXPY."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import solvers
from proxel.api.names import SOLVERS
from tests.reference import LINEAR, LOSSES, Case, awkward_data

PENALTIES = {
    "l2": {"l2": 2e-2},
    "l1": {"l1": 2e-2},
    "elastic-net": {"l1": 1e-2, "l2": 2e-2},
    "positive": {"l1": 1e-2, "l2": 2e-2, "positive": True},
    "none": {},
}
FORMATS = {"dense": np.asarray, "sparse": sp.csr_array}


@functools.cache
def make_case(loss, penalty, intercept):
    X, y, weights = awkward_data(loss)
    if penalty == "none":
        X[8:30, 5] = np.resize([1.0, -1.0], 22)  # A column used once would separate its row.
    return Case(
        X,
        y,
        loss,
        intercept=intercept,
        weights=weights if intercept else None,
        **PENALTIES[penalty],
    )


def accepts(name, loss, penalty):
    if name == "working-set":
        return penalty not in ("l2", "none")
    if loss in ("hinge", "multiclass-hinge"):
        return name in ("auto", "newton", "sdca", "catalyst-sdca", "qning-sdca")
    return not name.endswith("sag") or penalty in ("l2", "none")


GRID = [
    (loss, penalty, name)
    for loss, penalty, name in itertools.product(LOSSES, PENALTIES, LINEAR)
    if LOSSES[loss].is_smooth or penalty != "none"
]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("loss", "penalty", "name"), [row for row in GRID if accepts(row[2], *row[:2])]
)
def test_reaches_the_optimum_with_a_true_gap(loss, penalty, name):
    for intercept, convert in itertools.product([False, True], FORMATS.values()):
        case = make_case(loss, penalty, intercept)
        case.check(proxel.solve(case.problem(convert), name, tol=1e-7), 1e-7)


def test_other_combinations_are_refused_with_names_that_work():
    for loss, penalty, name in GRID:
        if not accepts(name, loss, penalty):
            with pytest.raises(
                ValueError, match=r"cannot solve this problem: .* These can: .*sdca"
            ):
                proxel.solve(make_case(loss, penalty, False).problem(), name)


@pytest.mark.parametrize("penalty", ["l2", "l1"])
@pytest.mark.parametrize("inner", ["ista", "cd", "sag", "saga", "svrg", "miso", "sdca"])
@pytest.mark.parametrize(
    ("accelerator", "stopping"),
    [(solvers.Catalyst, "absolute"), (solvers.Catalyst, "relative"), (solvers.QNing, "adaptive")],
)
def test_every_stopping_rule(accelerator, stopping, inner, penalty):
    case = make_case("logistic", "none" if (inner, penalty) == ("sag", "l1") else penalty, True)
    solver = accelerator(SOLVERS[inner], stopping=stopping, kappa=0.03)
    case.check(proxel.solve(case.problem(), solver, tol=1e-7), 1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", LINEAR)
def test_other_layouts_and_precisions(name):
    X, y, weights = awkward_data("logistic")
    case = Case(
        X.astype(np.float32).astype(float),
        y,
        "logistic",
        l1=1e-2 * (name == "working-set"),
        l2=2e-2,
        intercept=True,
        weights=weights,
    )
    for convert in (
        np.float32,
        np.asfortranarray,
        sp.csc_array,
        lambda X: sp.csr_array(np.float32(X)),
    ):
        case.check(proxel.solve(case.problem(convert), name, tol=1e-9), 1e-9)
