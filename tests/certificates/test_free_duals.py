"""The dual points of a stretch, where some columns have no penalty."""

import numpy as np
import pytest

from proxel import LinearProblem, losses, penalties, solve_path
from proxel.certificates.free_duals import orthogonal_duals

FREE = np.array([1, 4])
LOSSES = [losses.Squared(), losses.Huber(0.5), losses.Logistic(), losses.Multinomial()]


def points_of_a_path(loss):
    """The problem, and the margins and slopes of rough solutions."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 6))
    y = X[:, :3].sum(axis=1) + rng.normal(size=200)
    if isinstance(loss, losses.Logistic):
        y = np.sign(y)
    if isinstance(loss, losses.Multinomial):
        y = np.digitize(y, [-1, 1])
    weights = np.ones(6)
    weights[FREE] = 0
    penalty = penalties.L1(1.0, weights=weights)
    problem = LinearProblem(
        X, y, loss, penalty, fit_intercept=True, sample_weight=rng.uniform(0.5, 2, 200)
    )
    path = solve_path(problem, 7, eps=0.05)
    margins = np.array([(X @ each.x[:-1] + each.x[-1]).reshape(200, -1) for each in path.results])
    margins += 1e-3 * rng.normal(size=margins.shape)
    slopes = np.array([problem.samples.evaluate(each)[1] for each in margins])
    return problem, X, margins, slopes


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_they_are_orthogonal_to_the_free_columns_and_near_the_slopes(loss):
    problem, X, margins, slopes = points_of_a_path(loss)
    duals = orthogonal_duals(problem.design, problem.samples, FREE, margins, slopes)
    weighted = np.c_[X[:, FREE], np.ones(200)].T * problem.samples.weights
    assert np.abs(weighted @ slopes).max(axis=(1, 2)).min() > 1e-6
    assert np.abs(weighted @ duals).max() < 1e-14
    assert np.abs(duals - slopes).max() < 1e-2


def test_those_of_classes_are_probabilities_less_the_label():
    problem, _, margins, slopes = points_of_a_path(losses.Multinomial())
    duals = orthogonal_duals(problem.design, problem.samples, FREE, margins, slopes)
    shares = duals + np.eye(3)[problem.samples.targets.astype(int)]
    assert shares.min() > 0
    np.testing.assert_allclose(shares.sum(axis=2), 1, rtol=1e-15)


@pytest.mark.parametrize("loss", LOSSES[2:], ids=repr)
def test_a_point_without_curvature_fails_alone(loss):
    problem, _, margins, slopes = points_of_a_path(loss)
    margins[4] *= 1e7
    slopes[4] = problem.samples.evaluate(margins[4])[1]
    with np.errstate(all="ignore"):
        duals = orthogonal_duals(problem.design, problem.samples, FREE, margins, slopes)
    assert np.flatnonzero(np.isnan(duals).any(axis=(1, 2))).tolist() == [4]
