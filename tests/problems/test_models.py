"""The nonconvex models' gradients, and the coder that the factorisations rest on."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

import proxel
from proxel import losses, penalties
from proxel.penalties.forms import Separable
from proxel.penalties.spectral import leading
from proxel.problems.completion.entries import Entries
from proxel.problems.completion.factored import FactoredObjective
from proxel.problems.completion.problem import Completion
from proxel.problems.factorisation.coder import encode
from proxel.problems.factorisation.problem import Factorisation, UnitRows
from proxel.problems.network.problem import Network
from proxel.problems.sparse_pca import SparseSubspace

rng = np.random.default_rng(0)
X = rng.random((30, 7))
HOLED = np.where(rng.random(X.shape) < 0.2, np.nan, X)
LABELS, START = np.arange(30) % 3, rng.random((3, 7))
NONNEGATIVE = penalties.ElasticNet(0.1, 0.1, positive=True)
COVARIANCE = np.cov(X.T)
COMPLETION = Completion(Entries(sp.csr_array(np.nan_to_num(HOLED)), True), 0.3, 0.8, None)


def network(data, labels):
    return Network(data, labels, 1.0 + labels, 4, np.random.default_rng(0), None)


PROBLEMS = {
    "nmf": Factorisation(X, START, Separable(0.01, 0.1, 0.0), NONNEGATIVE, None),
    "sparse-nmf": Factorisation(sp.csr_array(X), START, Separable(lower=0.0), NONNEGATIVE, None),
    "holed-nmf": Factorisation(HOLED, START, Separable(0.0, 0.01, 0.0), NONNEGATIVE, None),
    "dictionary": Factorisation(X, rng.normal(size=(9, 7)), Separable(0.1), UnitRows(False), None),
    "network": network(X, LABELS),
    "sparse-binary-network": network(sp.csr_array(X * (X > 0.2)), LABELS % 2),
    "fantope": SparseSubspace(
        COVARIANCE, leading(COVARIANCE, 2), penalties.MCP(0.05, 5), 2.0, 0.1, None
    ),
    "completion": COMPLETION,
    "sigmoid-mcp": proxel.LinearProblem(
        X, LABELS % 2, losses.Sigmoid(), penalties.MCP(0.1), fit_intercept=True
    ),
}


def assert_gradient(objective, x):
    check = proxel.check_gradient(lambda u: (objective.at(u).value, objective.at(u).gradient), x)
    assert check, check.message


@pytest.mark.parametrize("name", PROBLEMS)
def test_gradient(name):
    objective = PROBLEMS[name].objective(None, by_rows=False)
    x = objective.start.x + 0.1 * np.random.default_rng(1).random(len(objective.start.x))
    assert_gradient(objective, x)
    if objective.terms:
        halves = [objective.batch_gradient(x, np.arange(first, 30, 2)) for first in (0, 1)]
        np.testing.assert_allclose(np.mean(halves, axis=0), objective.at(x).gradient, atol=1e-10)


def test_factored_completion_agrees_with_the_whole_matrix():
    model = proxel.solve(COMPLETION, max_iter=2).x
    factored = FactoredObjective(COMPLETION, model)
    assert len(model.values) > 1
    assert_gradient(factored, factored.start.x)
    assert factored.start.fun == pytest.approx(
        COMPLETION.objective(model, by_rows=False).start.fun, rel=1e-5
    )


@pytest.mark.parametrize("seed", range(30))
def test_codes_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    atoms, d = rng.integers(1, 25, 2)
    dictionary = rng.normal(size=(atoms, d)) + seed % 3
    dictionary[rng.integers(atoms)] = dictionary[0] * (seed % 2)  # A repeated atom, or a null one.
    rows, gram = rng.normal(size=(20, d)), dictionary @ dictionary.T
    for signs in None, rng.integers(-1, 2, (20, atoms)).astype(np.int8):
        codes = encode(gram, rows @ dictionary.T, Separable(0.05), signs)
        pulls = (rows - codes @ dictionary) @ dictionary.T
        assert abs(pulls).max() <= 0.05 + 1e-9
        np.testing.assert_allclose(pulls[codes != 0], 0.05 * np.sign(codes[codes != 0]), atol=1e-9)
    codes = encode(
        gram,
        rows @ dictionary.T,
        Separable(lower=0.0),
        rng.integers(0, 2, (20, atoms)).astype(np.int8),
    )
    assert codes.min() >= 0
    fits = (lsq_linear(dictionary.T, row, (0, np.inf), "bvls", 1e-14) for row in rows)
    least = [np.linalg.norm(fit.fun) for fit in fits]
    np.testing.assert_allclose(np.linalg.norm(rows - codes @ dictionary, axis=1), least, atol=1e-6)
