"""A classifier with one hidden layer of softplus units, as in section 5.6 of Lin's thesis.

The variables are both layers' weights and biases. The first biases are those of centred inputs.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.caching import cached_property
from proxel.compiler.elementary import exp, log1p
from proxel.compiler.jit import kernel
from proxel.core.capabilities import Capability
from proxel.core.problem import Point, Terms
from proxel.losses import Logistic, Multinomial
from proxel.margins.samples import Samples
from proxel.matrices import make_design
from proxel.penalties import L2
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.network.kronecker import Kronecker
from proxel.problems.nonconvex import Model, ModelObjective
from proxel.runtime.threads import in_parts

_BLOCK = 512
_SAMPLE = 2048  # Rows from which the preconditioner is estimated.
_REFRESH = 10  # Iterations for which it is kept.
_MOST_CORRELATED = 2000  # With more inputs, it knows only their variances.


@kernel
def _softplus(values: Array, slopes: Array) -> None:
    for j in range(len(values)):
        odds = exp(-min(abs(values[j]), 40.0))  # The limit keeps float32 from turning denormal.
        slopes[j] = (1.0 if values[j] > 0.0 else odds) / (1.0 + odds)
        values[j] = max(values[j], 0.0) + log1p(odds) + 0.0 * values[j]


def softplus(values: Array) -> Array:
    """Apply it in place to a contiguous array, and return its derivatives."""
    slopes = np.empty_like(values)
    _softplus(values.ravel(), slopes.ravel())
    return slopes


class Network(Model):
    """The weighted mean log loss of dense or CSR `X`, for labels 0 to `K - 1`.

    Attributes
    ----------
    strengths
        Of the l2 penalties on the two layers' weights. Set before a solve.
    """

    offers = Model.offers | {Capability.TERMS}

    def __init__(
        self,
        X: Matrix,
        labels: Array,
        weights: Array,
        width: int,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        super().__init__(n_jobs)
        weights = weights / weights.sum()
        loss = Multinomial() if labels.max() > 1 else Logistic()
        targets, outputs = loss.encode(labels.astype(float), weights)
        self.X, self.samples = X, Samples(loss, targets, weights, outputs)
        with self.threads(), np.errstate(all="ignore"):
            self.design = make_design(X, weights, True)
        self.strengths, self.seed = (0.0, 0.0), int(rng.integers(2**31))
        self.layout = Layout(self._start(width, rng))
        self.terms = Terms.of(len(labels), len(self.layout.start))

    def _start(self, width: int, rng: np.random.Generator) -> tuple[Array, ...]:
        """Hidden units whose inputs have a variance near one."""
        variances, outputs = self.design.variances, self.samples.width
        deviations = np.sqrt(variances + self.typical_variance) * math.sqrt(len(variances) / 2)
        first = (
            rng.standard_normal((len(variances), width)) * ((variances > 0) / deviations)[:, None]
        )
        second = rng.standard_normal((width, outputs)) / width
        return (
            first,
            rng.standard_normal(width) / 2,
            second,
            self.samples.best_constant() - 0.8 * second.sum(axis=0),
        )

    @cached_property
    def typical_variance(self) -> float:
        variances = self.design.variances
        return float(np.median(variances[variances > 0])) if variances.any() else 1.0

    def objective(self, x0: Any, *, by_rows: bool) -> "_Objective":
        if x0 is not None:
            x0 = x0[0], x0[1] + self.design.offsets @ x0[0], *x0[2:]
        return _Objective(self, self.layout.first(x0))


class _Objective(ModelObjective):
    def __init__(self, problem: Network, x0: Array) -> None:
        self._problem, self.terms = problem, problem.terms
        self._dtype = np.float64 if sp.issparse(problem.X) else problem.X.dtype
        self.precision = float(np.finfo(self._dtype).eps) / (
            1 if self._dtype == np.float64 else 100
        )
        self._metric: Callable[[Array], Array] | None = None
        self._uses = 0
        penalties = L2(problem.strengths[0]), None, L2(problem.strengths[1]), None
        super().__init__(BlockPenalty(penalties, None, problem.layout), problem.layout, x0)

    def _forward(self, layers: Sequence[Array], rows: Any) -> tuple[Any, Array, Array, Array]:
        """Some rows of the data, with their hidden units, those units' slopes, and the margins."""
        block = self._problem.X[rows]
        hidden = np.ascontiguousarray(block @ layers[0])
        hidden += layers[1]
        slopes = softplus(hidden)
        return block, hidden, slopes, hidden @ layers[2] + layers[3]

    def _layers(self, x: Array) -> list[Array]:
        *layers, last = self.export(x)
        return [*(layer.astype(self._dtype, copy=False) for layer in layers), last]

    def _sum(self, layers: list[Array], blocks: list[Any]) -> tuple[float, Array]:
        samples = self._problem.samples
        value = 0.0
        gradient = np.zeros(len(self._layout.start))
        first, first_bias, second, second_bias = self._layout.blocks(gradient)
        for rows in blocks:
            block, hidden, back, margins = self._forward(layers, rows)
            some = samples.take(rows)
            loss, slopes = some.evaluate(margins)
            slopes = some.weigh(slopes * (np.abs(slopes) > 1e-16)).astype(self._dtype)
            back *= slopes @ layers[2].T
            value += loss
            first += block.T @ back
            first_bias += back.sum(axis=0)
            second += hidden.T @ slopes
            second_bias += slopes.sum(axis=0)
        first -= np.outer(self._problem.design.offsets, first_bias)
        return value, gradient

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        design, layers = self._problem.design, self._layers(point.x)
        length = max(_BLOCK, design.d * design.is_sparse)

        def part(start: int, stop: int) -> tuple[float, Array]:
            return self._sum(
                layers, [slice(a, min(a + length, stop)) for a in range(start, stop, length)]
            )

        work = (design.entries / 20 + 5 * design.n) * len(layers[1])
        values, gradients = zip(*in_parts(part, design.n, work, len(point.x)), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        return self._problem.design.n / len(indices) * self._sum(self._layers(x), [indices])[1]

    def scaled_residual(self, point: CompositePoint) -> float:
        """The largest partial derivative, with each input in units of its deviation."""
        least = self.subgradient(point, point.gradient).copy()
        squares = self._problem.design.variances + self._problem.strengths[0]
        self._layout.blocks(least)[0] /= np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
        return float(np.abs(least).max())

    @cached_property
    def _inputs(self) -> tuple[Array, Array, Any]:
        """A sample of the rows, their weights, and the covariance or variances of the inputs."""
        design, weights = self._problem.design, self._problem.samples.weights
        rows = np.flatnonzero(weights)
        rows = np.sort(np.random.default_rng(self._problem.seed).permutation(rows)[:_SAMPLE])
        if design.d > _MOST_CORRELATED:
            return rows, weights[rows] / weights[rows].sum(), design.variances
        dtype = np.float32 if design.n > _SAMPLE else np.float64
        gram = design.gram(np.arange(design.n), np.sqrt(weights)[:, None], dtype)
        return rows, weights[rows] / weights[rows].sum(), Kronecker.spectrum(gram[:-1, :-1])

    def preconditioner(self, point: Point) -> Callable[[Array], Array]:
        """Martens and Grosse's Kronecker factors of the Gauss-Newton matrix, renewed at times."""
        if self._metric is None or self._uses % _REFRESH == 0:
            self._metric = self._estimate_metric(point)
        self._uses += 1
        return self._metric

    def _estimate_metric(self, point: Point) -> Callable[[Array], Array]:
        (rows, weights, inputs), layers = self._inputs, self._layers(point.x)
        _, hidden, slopes, margins = self._forward(layers, rows)
        some = self._problem.samples.take(rows)
        curvatures = weights @ some.curvatures(margins, some.evaluate(margins)[1]) + 1e-6
        backward = (slopes.T * weights @ slopes) * (layers[2] * curvatures @ layers[2].T)
        means = weights @ hidden
        forward = Kronecker.spectrum((hidden - means).T * weights @ (hidden - means))
        strengths = self._problem.strengths
        first = Kronecker(
            inputs, Kronecker.spectrum(backward), strengths[0], self._problem.typical_variance
        )
        second = Kronecker(forward, curvatures, strengths[1], 1.0)

        def solve(gradient: Array) -> Array:
            blocks = self._layout.blocks(gradient)
            last, last_bias = second.solve(blocks[2] - np.outer(means, blocks[3]), blocks[3])
            parts = *first.solve(*blocks[:2]), last, last_bias - means @ last
            return np.concatenate([each.ravel() for each in parts])

        return solve

    def export(self, x: Array) -> tuple[Array, ...]:
        first, bias, *others = super().export(x)
        return first, bias - self._problem.design.offsets @ first, *others
