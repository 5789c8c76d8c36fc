"""What a search needs from its folds, wherever their rows are.

`in_memory.py` and `on_dask.py` implement the two protocols, and `search.py` uses them.
"""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.core.result import Result
from proxel.engine.solutions import Solutions
from proxel.estimators.cv.scorers import Scorer
from proxel.estimators.partitioned import is_partitioned
from proxel.margins.moments import Moments
from proxel.problems.linear import LinearProblem

T = TypeVar("T")


def take_rows(X: Matrix, rows: Array) -> Matrix:
    """A copy in the layout of `X`."""
    return X[rows] if sp.issparse(X) or not X.flags.f_contiguous else X.T.take(rows, axis=1).T


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked data. The first axis of `y` is the rows', and `weights` are those of the loss.

    On Dask, `X` holds the targets and offsets too. `y` then only numbers the classes or targets,
    and `weights` has the total of each class, or of all rows.
    """

    X: Matrix
    y: Array
    weights: Array
    offset: Array | None = None

    def take(self, rows: Array) -> Self:
        return replace(
            self,
            X=take_rows(self.X, rows),
            y=self.y[rows],
            weights=self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
        )


def with_every_class(rows: Rows, count: int, share: float) -> Rows:
    """Add a row for each of `count` classes that has no weight, with a tiny `share` of the total.

    The class then keeps its output, with a finite intercept. Rows on Dask cannot be extended, so
    there a fold that loses a class is refused.
    """
    absent = np.flatnonzero(np.bincount(rows.y, rows.weights, count) == 0)
    if not len(absent) or is_partitioned(rows.X):
        return rows
    n = len(rows.y)
    longer = rows.take(np.append(np.arange(n), np.full(len(absent), rows.weights.argmax())))
    longer.y[n:] = absent
    longer.weights[n:] = share * rows.weights.sum()
    return longer


class Fits(NamedTuple):
    """Consecutive fits of one path on a fold's training rows.

    Attributes
    ----------
    places
        The number of each among the search's candidates.
    x
        The solutions. The axes are the fits, the features followed by any intercept, and the
        outputs.
    parts
        What `follow_path` returned, in a list for each problem of the path. The model without
        features takes no solve, and has none.
    """

    places: range
    x: Array
    parts: Sequence[Sequence[Solutions]]

    def nit(self) -> Array:
        """The iterations of each fit, on a path of one problem."""
        if not self.parts:
            return np.zeros(len(self.x), int)
        return np.concatenate([part.nit for part in self.parts[0]])

    def results(self) -> list[list[Result]]:
        """For each fit, a result for each problem. One that ran out of time repeats its last."""
        by_problem = [
            [part.result(k) for part in parts for k in range(len(part))] for parts in self.parts
        ]
        return [[own[min(k, len(own) - 1)] for own in by_problem] for k in range(len(self.x))]


class Scores(NamedTuple):
    """A value for each fit on a fold, and the total weight of the rows that it was scored on."""

    values: Array
    weight: float


class Scoring(NamedTuple):
    """One of scikit-learn's scorers, with all that it is called with.

    Attributes
    ----------
    models
        Makes a new fitted estimator of each fit.
    X, y, extras
        The scorer's arguments for all rows. It gets the held-out part of each.
    config
        scikit-learn's configuration, which the folds' threads do not inherit.
    weights
        What each row adds to its fold's weight. None means 1.
    """

    scorer: Scorer
    models: Callable[[Fits], Iterable[Any]]
    X: Any
    y: Any
    extras: Mapping[str, object]
    config: Mapping[str, object]
    weights: Array | None = None


class Fold(Protocol):
    """One division of the rows. A score is NaN if the held-out rows weigh nothing.

    The fits are solved as they are asked for. So a fold may score and drop a few at a time, which
    saves memory, or collect them all, which saves rounds on a cluster. `whole` has the problems on
    all rows. They supply the loss, since a problem on the held-out rows alone could be refused, for
    having one class or no positive count.
    """

    number: int

    def has_weight(self) -> bool:
        """False if the training or the held-out rows are known to weigh nothing."""

    def training_rows(self) -> Rows:
        """The rows to fit."""

    def training_moments(self) -> Moments | None:
        """Their means and Gram matrix, if the walker should be given them."""

    def deviances(self, whole: Sequence[LinearProblem], fits: Iterable[Fits]) -> Scores:
        """Twice the mean loss on the held-out rows."""

    def class_scores(
        self, name: str, whole: LinearProblem, fits: Iterable[Fits], weights: Array | None
    ) -> Scores:
        """A logistic model's `accuracy` or `neg_log_loss`, under the user's `weights`.

        These bypass the scorer, whose checks take longer than a small fit.
        """

    def scores(self, scoring: Scoring, fits: Iterable[Fits]) -> Scores:
        """What a scorer says of the held-out rows."""


class Folds(Protocol):
    """All folds of a search.

    Attributes
    ----------
    solves_in_order
        Whether a path's points are solved one after another, so that leaving it early saves time.
    """

    solves_in_order: bool

    def __len__(self) -> int: ...

    def share_moments(self, whole: Sequence[LinearProblem], scales: Array) -> Moments | None:
        """Read the rows once for the Gram matrices of all folds, if least squares gains from it.

        Returns the moments that a path on all rows should be given.
        """

    def lack_a_class(self) -> Array:
        """For each fold, whether some class has no weight among its training rows."""

    def map(self, task: Callable[[Fold], T], abandon: threading.Event) -> list[T]:
        """`task(fold)` for all folds, side by side. The tasks must end once `abandon` is set."""


def check_abandoned(abandon: threading.Event) -> None:
    """End a fold's thread. Only the main thread gets Ctrl-C, and scoring can take seconds."""
    if abandon.is_set():
        raise KeyboardInterrupt
