"""Folds of rows that stay on Dask's workers. The folds share their rounds."""

import contextvars
import operator
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn import config_context

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.distributed import rows as partitioned
from proxel.distributed.folds import Selection
from proxel.distributed.held_out import HeldOutSums, held_out_rows, held_out_sums
from proxel.distributed.moments import are_affordable, gather_moments
from proxel.distributed.problem import DistributedProblem
from proxel.distributed.search import split_rows
from proxel.estimators.cv.folds import Fits, Fold, Rows, Scores, Scoring, check_abandoned
from proxel.problems.linear import LinearProblem

T = TypeVar("T")

_MOST_MARGINS = 2e7  # On the driver at a time, for all folds, unless one fit has more.


class DaskFolds:
    """The `Folds` for partitioned rows, as `cv` would divide them in memory."""

    solves_in_order = False  # Stretches of a path share their rounds too.

    def __init__(self, rows: Rows, cv: object, metadata: Mapping[str, object]) -> None:
        self._X: partitioned.Rows = rows.X
        self._division = split_rows(self._X, cv, metadata)
        selections = [Selection(self._division, k) for k in range(self._division.count)]
        trained = self._X.together([partial(self._X.select, each) for each in selections])
        self._folds = [
            DaskFold(selection.fold, rows, selection, own)
            for selection, own in zip(selections, trained, strict=True)
        ]
        for fold in self._folds:
            fold.check_training_rows()

    def __len__(self) -> int:
        return len(self._folds)

    def share_moments(self, whole: Sequence[LinearProblem], scales: Array) -> None:
        """The rows remember their moments, where any problem on them will find them."""
        is_suited = offered(whole[0], DistributedProblem).suits_moments
        if is_suited and are_affordable(self._X, len(self) + 1):
            owners = [self._X, *(fold.trained for fold in self._folds)]
            for rows, moments in zip(owners, gather_moments(self._X, self._division), strict=True):
                rows.memory["moments"] = moments

    def lack_a_class(self) -> Array:
        return np.array([not fold.trained.survey.totals.all() for fold in self._folds])

    def map(self, task: Callable[[Fold], T], abandon: threading.Event) -> list[T]:
        """Another thread leads the rounds, so that this one is always free to see Ctrl-C."""
        calls = [partial(task, replace(fold, abandon=abandon)) for fold in self._folds]
        outcome: Future[list[T]] = Future()

        def lead() -> None:
            try:
                outcome.set_result(self._X.together(calls))
            except BaseException as error:
                outcome.set_exception(error)

        try:
            threading.Thread(
                target=contextvars.copy_context().run, args=[lead], daemon=True
            ).start()
            while not outcome.done():  # Some systems cannot interrupt a wait without a time limit.
                wait([outcome], timeout=0.2)
            return outcome.result()
        finally:
            abandon.set()


@dataclass(eq=False)
class DaskFold:
    """The `Fold` that trains on a `selection` of the `rows`, which is `trained`."""

    number: int
    rows: Rows
    selection: Selection
    trained: partitioned.Rows
    abandon: threading.Event = field(default_factory=threading.Event)

    def check_training_rows(self) -> None:
        survey = self.trained.survey
        if not survey.weight:
            raise ValueError(f"In fold {self.number}: the training rows have no weight.")
        is_lost = (survey.totals == 0) & (self.rows.X.survey.totals > 0)
        if is_lost.any():
            lost = np.asarray(survey.classes)[is_lost].tolist()[0]
            raise ValueError(
                f"In fold {self.number}: no training row has the class {lost!r}. On Dask, every "
                "fold needs every class."
            )

    def has_weight(self) -> bool:
        return True

    def training_rows(self) -> Rows:
        totals = self.rows.X.survey.totals
        shares = self.trained.survey.totals / np.where(totals > 0, totals, 1.0)
        return replace(self.rows, X=self.trained, weights=self.rows.weights * shares)

    def training_moments(self) -> None:
        return None

    def deviances(self, whole: Sequence[LinearProblem], fits: Iterable[Fits]) -> Scores:
        by_problem = np.split(_solutions(fits), len(whole), axis=2)
        sums = list(map(self._sums, whole, by_problem))
        means = sum(each.loss / (each.weight or np.nan) for each in sums)
        return Scores(2 * np.asarray(means), sums[0].weight)

    def class_scores(
        self, name: str, whole: LinearProblem, fits: Iterable[Fits], weights: Array | None
    ) -> Scores:
        """The workers have the weights."""
        sums = self._sums(whole, _solutions(fits))
        merits = -sums.plain_loss if name == "neg_log_loss" else sums.plain_hits
        return Scores(merits / (sums.plain_weight or np.nan), sums.plain_weight)

    def scores(self, scoring: Scoring, fits: Iterable[Fits]) -> Scores:
        """This brings the margins to the driver, where the scorer gets them as its `X`."""
        if unknown := scoring.extras.keys() - {"sample_weight"}:
            raise ValueError(f"A scorer's {unknown.pop()} cannot run distributed.")
        solved = list(fits)
        models = (model for each in solved for model in scoring.models(each))
        x = _solutions(solved)
        length = max(int(_MOST_MARGINS / (self.rows.X.shape[0] * x.shape[2])), 1)
        values = []
        for first in range(0, len(x), length):
            some = x[first : first + length]
            parts = self.rows.X.gather(held_out_rows, *self.selection, some, join=operator.add)
            margins, y, weights = map(np.concatenate, zip(*parts, strict=True))
            if not weights.any():
                return Scores(np.full(len(x), np.nan), 0.0)
            targets = y[:, 0] if y.shape[1:] == (1,) else y
            extras = dict.fromkeys(scoring.extras, weights)
            for own in margins.swapaxes(0, 1):
                check_abandoned(self.abandon)
                model = _passing_on(next(models), outputs=x.shape[2])
                with config_context(**scoring.config):
                    values.append(scoring.scorer(model, own, targets, **extras))
        return Scores(np.array(values, float), weights.sum())

    def _sums(self, whole: LinearProblem, x: Array) -> HeldOutSums:
        task = offered(whole, DistributedProblem).task
        return HeldOutSums(*self.rows.X.gather(held_out_sums, task, *self.selection, x))


def _solutions(fits: Iterable[Fits]) -> Array:
    """All of them, so that one round scores them."""
    return np.concatenate([each.x for each in fits])


def _passing_on(model: Any, outputs: int) -> Any:
    """Change a model so that its margins are the `X` that it is given."""
    is_vector = outputs == 1 and not hasattr(model, "classes_")
    model.coef_ = np.ones(1) if is_vector else np.eye(outputs)
    model.intercept_ = 0.0
    model.n_features_in_ = outputs
    return model
