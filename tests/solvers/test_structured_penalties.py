"""Huber, Poisson, weights, boxes and groups, across solvers and against CVXPY."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import losses, penalties
from proxel.solvers.structures import Curvature
from tests.reference import Case, awkward_data
from tests.registry import KNOWN_LOSSES, KNOWN_PENALTIES

FACTORS, GROUPS = np.array([0, 2, 0, 1, 1, 1, 0.1, 3]), np.array([0, 1, 0, 1, 2, 2, 3, 0])
PENALTIES = {
    "weighted-l1": {"l1": 0.03, "factors": FACTORS},
    "weighted-l2": {"l2": 0.05, "factors": FACTORS},
    "weighted-positive": {"l1": 0.02, "l2": 0.02, "factors": FACTORS, "positive": True},
    "box": {"box": (np.array([-1, 0.1, -0.2, -1, -1, -1, -2, 0]), 0.3)},
    "half-box": {"l1": 0.02, "box": (-0.2, np.inf)},
    "group": {"group": 0.06, "groups": GROUPS},
    "sparse-group": {"group": 0.03, "groups": GROUPS, "l1": 0.02, "l2": 0.01, "positive": True},
    "multi-task": {"group": 0.1, "groups": np.arange(8)},
}
REGISTERED = {name: {"known": (name, 0.03)} for name in KNOWN_PENALTIES}
LOSSES = [
    "squared",
    "several-targets",
    "huber",
    "poisson",
    "logistic",
    "squared-hinge",
    "hinge",
    "multinomial",
    "multiclass-hinge",
    *KNOWN_LOSSES,
]
OTHERS = [
    "newton",
    "working-set",
    "cd",
    "fista",
    "lbfgs",
    "saga",
    "catalyst-miso",
    "qning-sdca",
    "4wd-svrg",
]


@functools.cache
def make_case(loss, penalty):
    X, y, weights = awkward_data(loss.replace("several-targets", "squared"))
    if loss == "several-targets":
        loss, y = "squared", np.c_[y, X[:, 0] - y, y[::-1]]
    known, terms = KNOWN_LOSSES.get(loss), (PENALTIES | REGISTERED)[penalty]
    takes_offset = known.takes_offset if known else loss in ("poisson", "huber")
    offset = np.sin(np.arange(80)) if takes_offset else None
    return Case(X, y, loss, intercept=True, weights=weights, offset=offset, **terms)


def combinations():
    yield from itertools.product(LOSSES, PENALTIES)
    for loss, (name, known) in itertools.product(LOSSES, KNOWN_PENALTIES.items()):
        if known.takes_several_outputs or not loss.startswith(("several", "multi")):
            yield loss, name


@pytest.mark.exhaustive
@pytest.mark.parametrize(("loss", "penalty"), list(combinations()))
def test_auto_certifies_every_combination(loss, penalty):
    case = make_case(loss, penalty)
    for convert in np.asarray, sp.csr_array:
        case.check(proxel.solve(case.problem(convert), tol=1e-7), 1e-7)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("loss", "penalty"), itertools.product(["several-targets", "poisson", "multinomial"], PENALTIES)
)
@pytest.mark.parametrize("name", OTHERS)
def test_other_solvers_agree_or_refuse(loss, penalty, name):
    case, inner = make_case(loss, penalty), name.split("-")[-1]
    is_refused = (
        (inner in ("saga", "miso", "sdca", "svrg") and case.group)
        or (inner in ("saga", "miso", "svrg") and loss == "poisson")
        or (name, penalty) == ("working-set", "weighted-l2")
    )
    if is_refused:
        with pytest.raises(ValueError, match="These can: auto"):
            proxel.solve(case.problem(), name)
    else:
        case.check(proxel.solve(case.problem(), name), 1e-6)


@pytest.mark.parametrize("penalty", ["weighted-l1", "box", "group", "sparse-group", "multi-task"])
@pytest.mark.parametrize("loss", ["several-targets", "huber", "multinomial", "hinge"])
def test_working_sets_too_large_for_a_hessian(loss, penalty, monkeypatch):
    monkeypatch.setattr(Curvature, "prefers_hessian", lambda *_: False)
    case = make_case(loss, penalty)
    case.check(proxel.solve(case.problem(sp.csr_array), "working-set"), 1e-6)


def test_features_in_no_group_are_not_penalised():
    X, y, _ = awkward_data("squared")
    penalty = penalties.GroupL1(100, [[0, 1, 3], [4, 5, 6, 7]])
    result = proxel.solve(proxel.LinearProblem(X, y, losses.Squared(), penalty), tol=1e-12)
    assert result.gap <= 1e-12 * result.fun
    np.testing.assert_allclose(result.x, np.eye(8)[2] * (X[:, 2] @ y) / (X[:, 2] @ X[:, 2]))


def test_an_unpenalised_feature_that_separates_is_named():
    X = awkward_data("logistic")[0]
    penalty = penalties.L1(0.1, weights=np.arange(8) != 2)
    result = proxel.solve(
        proxel.LinearProblem(X, X[:, 2] > 1.5, losses.Logistic(), penalty, fit_intercept=True)
    )
    assert result.status == "no_optimum"


@pytest.mark.parametrize(
    ("loss", "penalty", "options", "complaint"),
    [
        (
            losses.Squared(),
            penalties.L1(1, weights=[1, 2]),
            {},
            r"shape \(2,\) do not fit 8 features",
        ),
        (losses.Squared(), penalties.GroupL1(1, 2) + penalties.Box(-1, 1), {}, "cannot be added"),
        (losses.Squared(), penalties.Box(-2, -1) + penalties.NonNegative(), {}, "admit no value"),
        (losses.Squared(), penalties.Simplex(), {}, "must be an instance of L1"),
        (losses.Multinomial(), None, {"offset": np.ones(80)}, "takes no offset"),
        (losses.Poisson(), None, {}, "at least 0; y is -1"),
        (losses.Hinge(), penalties.MCP(1), {}, "needs a penalty that is convex"),
    ],
)
def test_bad_combinations(loss, penalty, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        proxel.LinearProblem(*awkward_data("logistic")[:2], loss, penalty, **options)
