"""The folds of a cross-validation on partitioned rows, and one round that scores them all."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from proxel.arrays import Array
from proxel.checks import check_integer
from proxel.core.capabilities import offered
from proxel.distributed.folds import Census, Folds, Listed, Runs, Selection
from proxel.distributed.held_out import HeldOutSums, held_out_rows, held_out_sums
from proxel.distributed.moments import are_affordable, gather_moments
from proxel.distributed.problem import DistributedProblem
from proxel.distributed.rows import Rows
from proxel.distributed.survey import census_of, count_rows, list_labels
from proxel.problems.linear import LinearProblem

T = TypeVar("T")

_MOST_MARGINS = 2e7  # On the driver at a time, for each fold, unless one solution has more.


def take_census(rows: Rows) -> Census:
    """Count the rows of each class, whatever their weights. It takes one round."""
    return census_of(rows.gather(count_rows, rows.survey.classes, join=operator.add))


def _folds(rows: Rows, cv: Any, metadata: Mapping[str, Any]) -> Folds:
    classes = rows.survey.classes
    census = take_census(rows)
    rows.fix_order()
    if cv is None or isinstance(cv, Integral):
        return Runs.of(census, check_integer("cv", 5 if cv is None else cv, at_least=2), classes)
    is_stratified = type(cv) is StratifiedKFold and classes is not None
    if (is_stratified or type(cv) is KFold) and not cv.shuffle:
        return Runs.of(census, cv.n_splits, classes if is_stratified else None)
    y = None
    if classes is not None and type(cv) is not KFold:
        y = np.concatenate(rows.gather(list_labels, classes, join=operator.add))
    blank = sp.csc_array((rows.shape[0], 1))  # It has the number of rows, and takes no memory.
    given = {
        name: value if value is None else rows.in_order(name, value)
        for name, value in metadata.items()
    }
    return Listed.of(census, check_cv(cv).split(blank, y, **given))


class RemoteFolds:
    """`trained` has the training rows of each fold."""

    def __init__(self, rows: Rows, cv: object, metadata: Mapping[str, object]) -> None:
        self._rows, self._folds = rows, _folds(rows, cv, metadata)
        self.trained = self.on_each(lambda fold: rows.select(Selection(self._folds, fold)))
        for fold, own in enumerate(self.trained):
            if not own.survey.weight:
                raise ValueError(f"In fold {fold}: the training rows have no weight.")
            if (is_lost := (own.survey.totals == 0) & (rows.survey.totals > 0)).any():
                lost = np.asarray(own.survey.classes)[is_lost].tolist()[0]
                raise ValueError(
                    f"In fold {fold}: no training row has the class {lost!r}. On Dask, every fold "
                    "needs every class."
                )

    def __len__(self) -> int:
        return self._folds.count

    def __getitem__(self, fold: int) -> Rows:
        return self.trained[fold]

    def on_each(self, task: Callable[[int], T]) -> list[T]:
        """`task(fold)` for all folds, in shared rounds."""
        return self._rows.together([partial(task, fold) for fold in range(self._folds.count)])

    def weights_of(self, trained: Rows, weights: Array) -> Array:
        """The part of each class's total in `weights` that a fold's training rows have."""
        totals = self._rows.survey.totals
        return weights * trained.survey.totals / np.where(totals > 0, totals, 1.0)

    def share_moments(self, problem: LinearProblem) -> None:
        """One round of Gram matrices, if they can serve the whole search for this problem."""
        is_suited = offered(problem, DistributedProblem).suits_moments
        if is_suited and are_affordable(self._rows, self._folds.count + 1):
            found = gather_moments(self._rows, self._folds)
            for rows, moments in zip([self._rows, *self.trained], found, strict=True):
                rows.memory["moments"] = moments

    def sums(self, whole: LinearProblem, solutions: Sequence[Array]) -> list[HeldOutSums]:
        """For each fold, under the loss of the problem on all rows."""
        task = offered(whole, DistributedProblem).task

        def of_fold(fold: int) -> HeldOutSums:
            return HeldOutSums(
                *self._rows.gather(held_out_sums, task, self._folds, fold, solutions[fold])
            )

        return self.on_each(of_fold)

    def scores(
        self, score: Callable[[Array, Array, Array], float], solutions: Sequence[Array]
    ) -> tuple[Array, Array]:
        """`score(margins, y, weights)` by folds and solutions, and each fold's held-out weight.

        This brings the margins to the driver.
        """
        (count, _, outputs), rows = solutions[0].shape, self._rows
        length, table = max(int(_MOST_MARGINS / (rows.shape[0] * outputs)), 1), []
        totals = np.zeros(len(self))
        for first in range(0, count, length):

            def fetch(fold: int, first: int = first) -> list[tuple[Array, ...]]:
                some = solutions[fold][first : first + length]
                return rows.gather(held_out_rows, self._folds, fold, some, join=operator.add)

            by_fold = []
            for fold, parts in enumerate(self.on_each(fetch)):
                margins, y, weights = map(np.concatenate, zip(*parts, strict=True))
                by_fold.append([score(each, y, weights) for each in margins.swapaxes(0, 1)])
                totals[fold] = weights.sum()
            table.append(by_fold)
        return np.hstack(table), totals
