"""Linear problems, with their objective and optimum computed apart from proxel."""

import functools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp

import proxel
from proxel import losses, penalties
from proxel.api.names import SOLVERS

LOSSES = {
    "squared": losses.Squared(),
    "logistic": losses.Logistic(),
    "squared-hinge": losses.SquaredHinge(),
    "hinge": losses.Hinge(),
    "multinomial": losses.Multinomial(),
    "multiclass-hinge": losses.MulticlassHinge(),
}
LINEAR = [name for name in ["auto", *SOLVERS] if name not in ("alternating", "low-rank")]
MULTICLASS = ("multinomial", "multiclass-hinge")


def targets(loss, scores):
    if loss in MULTICLASS:
        return scores.argmax(axis=1)
    return scores[:, 0] + 3 if loss == "squared" else np.where(scores[:, 0] > -0.5, 1.0, -1.0)


def awkward_data(loss, n=80, d=8, seed=0):
    """Half zeros, with an empty row, an empty column, a column used once and a full one."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, d)) + 0.5 * rng.normal(size=(n, 1))) * (rng.random((n, d)) < 0.5)
    X[:, 2] = 1.5 + rng.normal(size=n)
    X[3], X[:, 4], X[:, 5] = 0, 0, 0
    X[7, 5] = 2.0
    scores = (X - X.mean(0)) @ rng.normal(size=(d, 3)) / 2 + 1.5 * rng.normal(size=(n, 3))
    return X, targets(loss, scores), rng.integers(0, 4, n).astype(float)


@dataclass(eq=False)
class Case:
    X: np.ndarray
    y: np.ndarray
    loss: str
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = False
    weights: np.ndarray | None = None
    positive: bool = False

    def problem(self, convert=np.asarray):
        return proxel.LinearProblem(
            convert(self.X),
            self.y,
            LOSSES[self.loss],
            penalties.ElasticNet(self.l1, self.l2, positive=self.positive),
            fit_intercept=self.intercept,
            sample_weight=self.weights,
        )

    def split(self, x):
        return (x[:-1], x[-1]) if self.intercept else (x, 0.0)

    def objective(self, x):
        w, b = self.split(x)
        z, y = self.X @ w + b, self.y
        if self.loss in MULTICLASS:
            own = z[np.arange(len(y)), y]
            rivals = (z + 1 - np.eye(z.shape[1])[y]).max(axis=1)
            each = (logsumexp(z, axis=1) if self.loss == "multinomial" else rivals) - own
        else:
            each = {
                "squared": (z - y) ** 2 / 2,
                "logistic": np.logaddexp(0, -y * z),
                "squared-hinge": np.maximum(1 - y * z, 0) ** 2,
                "hinge": np.maximum(1 - y * z, 0),
            }[self.loss]
        penalty = self.l1 * abs(w).sum() + self.l2 / 2 * (w**2).sum()
        return np.average(each, weights=self.weights) + penalty

    @functools.cached_property
    def solution(self):
        """CVXPY's minimiser."""
        (n, d), y = self.X.shape, self.y
        width = y.max() + 1 if self.loss in MULTICLASS else 1
        x = cp.Variable((d + self.intercept, width))
        z = sp.csr_array(np.c_[self.X, np.ones((n, int(self.intercept)))]) @ x
        if self.loss in MULTICLASS:
            onehot = np.eye(width)[y]
            smooth = self.loss == "multinomial"
            top = cp.log_sum_exp(z, axis=1) if smooth else cp.max(z + 1 - onehot, axis=1)
            each = top - cp.sum(cp.multiply(z, onehot), axis=1)
        else:
            signed = cp.multiply(y, z[:, 0])
            each = {
                "squared": cp.square(z[:, 0] - y) / 2,
                "logistic": cp.logistic(-signed),
                "squared-hinge": cp.square(cp.pos(1 - signed)),
                "hinge": cp.pos(1 - signed),
            }[self.loss]
        weights = np.ones(n) if self.weights is None else self.weights
        penalty = self.l1 * cp.sum(cp.abs(x[:d])) + self.l2 / 2 * cp.sum_squares(x[:d])
        goal = cp.Minimize(weights / weights.sum() @ each + penalty)
        cp.Problem(goal, [x[:d] >= 0] if self.positive else []).solve(
            cp.CLARABEL, canon_backend="SCIPY", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
        solution = x.value.copy()
        if self.positive:
            solution[:d] = np.maximum(solution[:d], 0)
        return solution if width > 1 else solution[:, 0]

    @property
    def optimum(self):
        """Never below the true optimum, since it is the objective at a feasible point."""
        return self.objective(self.solution)

    def check(self, result, tol):
        """The result is certified, its figures are true, and no gap in its history was false."""
        assert result.success, result.message
        assert np.isclose(result.fun, self.objective(result.x), rtol=1e-11, atol=1e-15)
        assert result.fun <= self.optimum * (1 + tol) + 1e-14
        if self.l1 or self.l2:
            assert result.gap <= tol * result.fun + 1e-14
            assert result.gap >= self.objective(result.x) - self.optimum
            assert all(record.gap >= record.fun - self.optimum for record in result.history)
        else:
            assert result.gap is None
