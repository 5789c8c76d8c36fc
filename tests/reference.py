"""Linear problems, with their objective and optimum computed apart from proxel."""

import contextlib
import functools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import huber, kl_div, logsumexp

import proxel
from proxel import losses, penalties
from proxel.api.names import SOLVERS
from tests.registry import KNOWN_LOSSES, KNOWN_PENALTIES

LOSSES = {
    "squared": losses.Squared(),
    "logistic": losses.Logistic(),
    "squared-hinge": losses.SquaredHinge(),
    "hinge": losses.Hinge(),
    "multinomial": losses.Multinomial(),
    "multiclass-hinge": losses.MulticlassHinge(),
}
MORE_LOSSES = {"huber": losses.Huber(0.7), "poisson": losses.Poisson()}
NOT_FOR_EVERY_LOSS = "alternating", "low-rank", "interior-point"
LINEAR = [name for name in ["auto", *SOLVERS] if name not in NOT_FOR_EVERY_LOSS]
MULTICLASS = ("multinomial", "multiclass-hinge")


def targets(loss, scores):
    if loss in KNOWN_LOSSES:
        return KNOWN_LOSSES[loss].targets(scores[:, 0])
    if loss in MULTICLASS:
        return scores.argmax(axis=1)
    if loss == "poisson":
        return np.floor(np.exp(np.minimum(scores[:, 0], 5)))
    return (
        scores[:, 0] + 3
        if loss in ("squared", "huber")
        else np.where(scores[:, 0] > -0.5, 1.0, -1.0)
    )


def loss_named(name):
    return KNOWN_LOSSES[name].loss if name in KNOWN_LOSSES else (LOSSES | MORE_LOSSES)[name]


def awkward_data(loss, n=80, d=8, seed=0):
    """Half zeros, with an empty row, an empty column, a column used once and a full one."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, d)) + 0.5 * rng.normal(size=(n, 1))) * (rng.random((n, d)) < 0.5)
    X[:, 2] = 1.5 + rng.normal(size=n)
    X[3], X[:, 4], X[:, 5] = 0, 0, 0
    X[7, 5] = 2.0
    scores = (X - X.mean(0)) @ rng.normal(size=(d, 3)) / 2 + 1.5 * rng.normal(size=(n, 3))
    return X, targets(loss, scores), rng.integers(0, 4, n).astype(float)


def solve_in_cvxpy(problem):
    """Clarabel can break down near a tight tolerance, and then often copes with shorter steps."""
    for variable in problem.variables():  # CVXPY's `sum_largest` can fail on an earlier solution.
        variable.value = None
    for tol, step in (1e-11, 0.99), (1e-11, 0.8), (1e-8, 0.8):
        options = dict(tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol, max_step_fraction=step)
        with contextlib.suppress(cp.SolverError):
            problem.solve(cp.CLARABEL, canon_backend="SCIPY", **options)
            if problem.status in cp.settings.SOLUTION_PRESENT:
                return
    raise cp.SolverError(f"Clarabel found no solution; its status is {problem.status}.")


@dataclass(eq=False)
class Case:
    """`factors` weigh each feature's l1 and l2 terms; `groups` label the features for `group`.

    `known` is the name and the strength of a registered penalty, which stands alone.
    """

    X: np.ndarray
    y: np.ndarray
    loss: str
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = False
    weights: np.ndarray | None = None
    positive: bool = False
    factors: np.ndarray | None = None
    box: tuple | None = None
    group: float = 0.0
    groups: np.ndarray | None = None
    offset: np.ndarray | None = None
    known: tuple[str, float] | None = None

    @property
    def width(self):
        return self.y.max() + 1 if self.loss in MULTICLASS else self.y.size // len(self.y)

    def penalty(self):
        if self.known:
            name, strength = self.known
            return KNOWN_PENALTIES[name].penalty(strength, (self.X.shape[1], self.width))
        total = penalties.ElasticNet(self.l1, self.l2, positive=self.positive, weights=self.factors)
        total = total + penalties.Box(*self.box) if self.box else total
        return total + penalties.GroupL1(self.group, self.groups) if self.group else total

    def problem(self, convert=np.asarray):
        options = {"fit_intercept": self.intercept, "sample_weight": self.weights}
        loss = loss_named(self.loss)
        return proxel.LinearProblem(
            convert(self.X), self.y, loss, self.penalty(), offset=self.offset, **options
        )

    def split(self, x):
        return (x[:-1], x[-1]) if self.intercept else (x, 0.0)

    def _bounds(self):
        lower, upper = (
            np.full(self.X.shape[1], end)[:, None] for end in self.box or (-np.inf, np.inf)
        )
        return np.maximum(lower, 0) if self.positive else lower, upper

    def _members(self):
        return (
            [np.flatnonzero(self.groups == label) for label in np.unique(self.groups)]
            if self.group
            else []
        )

    def objective(self, x):
        w, b = self.split(x.reshape(len(x), -1))
        z, y = self.X @ w + b, self.y.reshape(len(self.y), -1)
        z = z if self.offset is None else z + self.offset[:, None]
        if self.loss in MULTICLASS:
            z = z - np.take_along_axis(z, y, axis=1)
            z[np.arange(len(y)), self.y] = -np.inf
            each = (
                np.logaddexp(0, logsumexp(z, axis=1))
                if self.loss == "multinomial"
                else np.maximum(z.max(axis=1) + 1, 0)
            )
        elif self.loss in KNOWN_LOSSES:
            each = KNOWN_LOSSES[self.loss].value(y, z).sum(axis=1)
        else:
            each = {
                "squared": lambda: (z - y) ** 2 / 2,
                "huber": lambda: huber(0.7, z - y),
                "poisson": lambda: kl_div(y, np.exp(z)),
                "logistic": lambda: np.logaddexp(0, -y * z),
                "squared-hinge": lambda: np.maximum(1 - y * z, 0) ** 2,
                "hinge": lambda: np.maximum(1 - y * z, 0),
            }[self.loss]().sum(axis=1)
        lower, upper = self._bounds()
        assert ((lower <= w) & (w <= upper)).all()
        penalty = np.sum(
            (self.l1 * abs(w) + self.l2 / 2 * w**2).T
            * (1 if self.factors is None else self.factors)
        )
        penalty += self.group * sum(np.linalg.norm(w[members]) for members in self._members())
        if self.known:
            penalty += self.known[1] * KNOWN_PENALTIES[self.known[0]].value(w)
        return np.average(each, weights=self.weights) + penalty

    def _cvxpy_losses(self, z):
        y = self.y.reshape(len(self.y), -1)
        if self.loss in MULTICLASS:
            onehot = np.eye(z.shape[1])[self.y]
            smooth = self.loss == "multinomial"
            top = cp.log_sum_exp(z, axis=1) if smooth else cp.max(z + 1 - onehot, axis=1)
            return top - cp.sum(cp.multiply(z, onehot), axis=1)
        if self.loss in KNOWN_LOSSES:
            return cp.sum(KNOWN_LOSSES[self.loss].cvxpy(y, z), axis=1)
        each = {
            "squared": lambda: cp.square(z - y) / 2,
            "huber": lambda: cp.huber(z - y, 0.7) / 2,
            "poisson": lambda: cp.exp(z) - cp.multiply(y, z),
            "logistic": lambda: cp.logistic(-cp.multiply(y, z)),
            "squared-hinge": lambda: cp.square(cp.pos(1 - cp.multiply(y, z))),
            "hinge": lambda: cp.pos(1 - cp.multiply(y, z)),
        }
        return cp.sum(each[self.loss](), axis=1)

    @functools.cached_property
    def solution(self):
        """CVXPY's minimiser, which it finds for columns of like size."""
        (n, d), (lower, upper) = self.X.shape, self._bounds()
        width = self.width
        means = self.X.mean(axis=0) * self.intercept * (self.X != 0).all(axis=0)
        units = 1 / np.maximum(abs(self.X - means).max(axis=0), 1e-3)[:, None]
        scaled, b = cp.Variable((d, width)), cp.Variable((1, width))
        w = cp.multiply(units, scaled)
        z = sp.csr_array(self.X - means) @ w + np.full((n, 1), float(self.intercept)) @ b
        z = z if self.offset is None else z + self.offset[:, None]
        weights = np.ones(n) if self.weights is None else self.weights
        factors = np.ones(d) if self.factors is None else self.factors
        goal = weights / weights.sum() @ self._cvxpy_losses(z)
        for strength, term in (self.l1, cp.abs), (self.l2 / 2, cp.square):
            goal += strength * cp.sum(factors @ term(w)) if strength else 0
        goal += self.group * sum(cp.norm(w[members], "fro") for members in self._members())
        if self.known:
            goal += self.known[1] * KNOWN_PENALTIES[self.known[0]].cvxpy(w)
        limits = [
            sign * (w - np.nan_to_num(end, posinf=0, neginf=0))[np.isfinite(end[:, 0])] >= 0
            for sign, end in ((1, lower), (-1, upper))
            if np.isfinite(end).any()
        ]

        def minimiser(factor):
            solve_in_cvxpy(cp.Problem(cp.Minimize(factor * goal), limits))
            x = np.clip(w.value, lower, upper)
            x = np.vstack([x, b.value - means @ x]) if self.intercept else x
            return x if width > 1 else x[:, 0]

        found = [minimiser(1.0)]
        # Clarabel's tolerances are partly absolute, and too loose for a tiny objective.
        if 1e-12 < (value := self.objective(found[0])) < 1e-4:
            with contextlib.suppress(cp.SolverError):
                found.append(minimiser(1 / value))
        return min(found, key=self.objective)

    @property
    def optimum(self):
        """Never below the true optimum, since it is the objective at a feasible point."""
        return self.objective(self.solution)

    def check(self, result, tol):
        """The result is certified, its figures are true, and no gap in its history was false."""
        assert result.success, result.message
        assert np.isclose(result.fun, self.objective(result.x), rtol=1e-11, atol=1e-15)
        assert result.fun <= self.optimum * (1 + tol) + 1e-14
        if self.l1 or self.l2 or self.group or self.box or self.known:
            assert result.gap <= tol * result.fun + 1e-14
            assert result.gap >= self.objective(result.x) - self.optimum
            assert all(record.gap >= record.fun - self.optimum for record in result.history)
        else:
            assert result.gap is None
