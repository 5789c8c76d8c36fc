"""Folds of rows that are in memory. Each fold is fitted on a copy of its rows, in a thread."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import log_softmax
from sklearn import config_context

from proxel.arrays import Array, Matrix
from proxel.caching import cached_property
from proxel.engine.linear_plan import shared_moments
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores, Scoring, check_abandoned, take_rows
from proxel.losses import Squared
from proxel.margins.along_path import margins_along
from proxel.margins.moments import Moments
from proxel.margins.samples import Samples
from proxel.matrices import check_matrix, make_design
from proxel.problems.linear import LinearProblem
from proxel.runtime.threads import map_in_threads
from proxel.tolerances import EPS

T = TypeVar("T")
Split = tuple[Array, Array]  # The indices of the training rows and of the held-out rows.

# With fewer rows or entries, a fit is mostly Python, and threads only take turns.
_LEAST_ROWS = 300
_LEAST_ENTRIES = 10_000


class _Shared(NamedTuple):
    """The moments of all rows, and the targets that went into them."""

    moments: Moments
    targets: Array


class MemoryFolds:
    """The `Folds` for lists of row indices."""

    solves_in_order = True

    def __init__(self, rows: Rows, splits: Sequence[Split], n_jobs: int | None) -> None:
        self._rows = rows
        self._splits = splits
        count = len(splits[0][0])
        is_small = count < _LEAST_ROWS or count * rows.X.shape[1] < _LEAST_ENTRIES
        self._n_jobs = 1 if is_small else n_jobs
        self._shared: _Shared | None = None

    def __len__(self) -> int:
        return len(self._splits)

    def share_moments(self, whole: Sequence[LinearProblem], scales: Array) -> Moments | None:
        moments = shared_moments(whole[0], scales) if len(whole) == 1 else None
        if moments:
            self._shared = _Shared(moments, whole[0].samples.targets)
        return moments

    def lack_a_class(self) -> Array:
        y = self._rows.y
        weights = self._rows.weights
        totals = [np.bincount(y[train], weights[train], y.max() + 1) for train, _ in self._splits]
        return ~np.all(totals, axis=1)

    def map(self, task: Callable[[Fold], T], abandon: threading.Event) -> list[T]:
        def run(number: int) -> T:
            train, test = self._splits[number]
            return task(MemoryFold(number, self._rows, train, test, self._shared, abandon))

        return map_in_threads(run, range(len(self)), self._n_jobs, abandon)


@dataclass(eq=False)
class MemoryFold:
    """The `Fold` that trains on the `rows` at `train`, and holds out those at `test`."""

    number: int
    rows: Rows
    train: Array
    test: Array
    shared: _Shared | None
    abandon: threading.Event

    @cached_property
    def _held_out(self) -> Matrix:
        return take_rows(self.rows.X, self.test)

    def has_weight(self) -> bool:
        return bool(self.rows.weights[self.train].any() and self.rows.weights[self.test].any())

    def training_rows(self) -> Rows:
        return self.rows.take(self.train)

    def training_moments(self) -> Moments | None:
        """Those of all rows less those of the held-out rows, if that leaves the training rows."""
        if not (self.shared and self.has_weight()):
            return None
        every = np.arange(len(self.rows.y))
        if not np.array_equal(np.sort(np.append(self.train, self.test)), every):
            return None
        weights = self.rows.weights[self.test]
        shares = weights / weights.sum()
        design = make_design(check_matrix(self._held_out, may_be_compact=True), shares, True)
        held_out = Moments.of(design, self.shared.targets[self.test, None])
        return self.shared.moments.without(held_out, weights.sum() / self.rows.weights.sum())

    def deviances(self, whole: Sequence[LinearProblem], fits: Iterable[Fits]) -> Scores:
        weight = self.rows.weights[self.test].sum()
        if not weight:
            return Scores(np.array([np.nan for each in fits for _ in each.x]), 0.0)
        # The targets and weights of these samples have absorbed any offset.
        held_out = [problem.samples.take(self.test) for problem in whole]
        sums = []
        for margins in self.margins(self._held_out, fits):
            by_problem = np.split(margins, len(whole), axis=2)
            sums.append(sum(map(_weighted_losses, held_out, by_problem)))
        share = weight / self.rows.weights.sum()
        return Scores(2 * np.concatenate(sums) / share, weight)

    def class_scores(
        self, name: str, whole: LinearProblem, fits: Iterable[Fits], weights: Array | None
    ) -> Scores:
        labels = self.rows.y[self.test]
        weights = self._held_out_weights(weights)
        sums = []
        for logits in self.margins(self._held_out, fits):
            if self.rows.offset is not None:
                logits = logits + self.rows.offset[self.test, None, None]
            if logits.shape[2] == 1:
                logits = np.concatenate([np.zeros_like(logits), logits], axis=2)
            if name == "neg_log_loss":
                merits = log_softmax(logits, axis=2)[np.arange(len(labels)), :, labels]
                merits = np.maximum(merits, np.log(EPS))  # As scikit-learn clips.
            else:
                merits = logits.argmax(axis=2) == labels[:, None]
            # Unlike a matrix product, this rounds all fits alike, so that ties stay ties.
            sums.append((weights[:, None] * merits).cumsum(axis=0)[-1])
        return Scores(np.concatenate(sums) / (weights.sum() or np.nan), weights.sum())

    def scores(self, scoring: Scoring, fits: Iterable[Fits]) -> Scores:
        X = _rows_of(scoring.X, self.test)
        y = _rows_of(scoring.y, self.test)
        extras = {name: self._held_out_part(value) for name, value in scoring.extras.items()}
        values = []
        for each in fits:
            for model in scoring.models(each):
                check_abandoned(self.abandon)
                if self.rows.offset is not None:  # A scorer passes none to `predict`.
                    model.intercept_ = np.add.outer(self.rows.offset[self.test], model.intercept_)
                with config_context(**scoring.config):
                    values.append(scoring.scorer(model, X, y, **extras))
        return Scores(np.array(values, float), self._held_out_weights(scoring.weights).sum())

    def margins(self, X: Matrix, fits: Iterable[Fits]) -> Iterator[Array]:
        """The margins without offsets, some fits at a time, by rows, fits and outputs."""
        for each in fits:
            for margins in margins_along(X, each.x):
                check_abandoned(self.abandon)
                yield margins

    def _held_out_weights(self, weights: Array | None) -> Array:
        return np.ones(len(self.test)) if weights is None else np.asarray(weights)[self.test]

    def _held_out_part(self, value: Any) -> object:
        """A scorer's argument is cut only if it has an entry for each row."""
        is_per_row = np.shape(value)[:1] == (len(self.rows.y),)
        return np.asarray(value)[self.test] if is_per_row else value


def _weighted_losses(samples: Samples, margins: Array) -> Array:
    """The weighted sum of the loss for each fit, from margins by rows, fits and outputs."""
    if samples.loss == Squared():
        # On small data, a call for each fit would take longer than the whole path.
        return samples.weights @ (margins[:, :, 0] - samples.targets[:, None]) ** 2 / 2
    total = samples.weights.sum()
    samples = replace(samples, weights=samples.weights / total)
    by_fit = np.ascontiguousarray(margins.swapaxes(0, 1))
    return total * np.array([samples.evaluate(each)[0] for each in by_fit])


def _rows_of(values: Any, rows: Array) -> Any:
    """Some rows of a matrix, a frame or a series, in a container of the same kind."""
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return take_rows(values, rows)
    return values.take(rows) if hasattr(values, "take") else values[rows]
