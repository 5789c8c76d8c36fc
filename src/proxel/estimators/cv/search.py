"""The search over folds that every cross-validated estimator runs.

On each fold it follows one or several paths, and scores every fit on the held-out rows. A
candidate is one strength on one path, and candidates are numbered path after path. The estimator
says which problems to solve and how to score them, and it chooses from the table that comes back.
"""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from proxel.api.walk import follow_path
from proxel.arrays import Array
from proxel.compiler.choice import begin_path
from proxel.core.driver import Controls
from proxel.core.result import Result, Status
from proxel.core.solver import Solver
from proxel.engine.solutions import Solutions
from proxel.estimators.cv.folds import Fits, Fold, Folds, Rows, Scores
from proxel.margins.moments import Moments
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until


class PathProblems(NamedTuple):
    """One path: a problem, or one for each output, and the falling multiples of the penalty.

    `is_null` says that the model without features is known to solve it at every multiple.
    """

    problems: Sequence[LinearProblem]
    scales: Array
    is_null: bool = False


class Failure(NamedTuple):
    """A fit without a certificate, and the number of its candidate."""

    place: int
    result: Result


@dataclass(frozen=True, eq=False)
class Table:
    """What a search found. Each attribute has an entry for each fold, by its number.

    Attributes
    ----------
    scores : ndarray of shape (n_folds, n_candidates, *score_shape)
        NaN where there is none.
    null : ndarray of shape (n_folds,)
        The scores of the model without features, if the search has one.
    weights : ndarray of shape (n_folds,)
        The total weight of each fold's held-out rows, in any unit.
    failures
        The fits that have no certificate.
    x, nit
        The solution and the iterations of each candidate, if the search keeps them.
    """

    scores: Array
    null: Array
    weights: Array
    failures: list[list[Failure]]
    x: dict[int, Array] = field(default_factory=dict)
    nit: dict[int, Array] = field(default_factory=dict)

    def lacks_optimum(self) -> Array:
        """By folds and candidates, whether the coefficients grew without limit."""
        lacks = np.zeros(self.scores.shape[:2], bool)
        for fold, failures in enumerate(self.failures):
            lacks[fold, places_without_optimum(failures)] = True
        return lacks

    def warn(self, owner: str, chosen: Iterable[int]) -> None:
        """Give one warning for all fits that have no certificate."""
        failures = [failure for own in self.failures for failure in own]
        warn_of_failures(owner, "on folds", failures, chosen)


def places_without_optimum(failures: Iterable[Failure]) -> list[int]:
    return [place for place, result in failures if result.status == Status.NO_OPTIMUM]


def warn_of_failures(
    owner: str, where: str, failures: Sequence[Failure], chosen: Iterable[int]
) -> None:
    """Candidates without an optimum are passed over, so they matter only if one was `chosen`."""
    if set(chosen).isdisjoint(places_without_optimum(failures)):
        failures = [each for each in failures if each.result.status != Status.NO_OPTIMUM]
    if failures:
        subject = f"{owner}: {len(failures)} fits {where} have no certificate."
        warnings.warn(f"{subject} {failures[0].result.message}", ConvergenceWarning, stacklevel=4)


@dataclass(frozen=True, eq=False)
class Walker:
    """Follows the paths of folds with an estimator's options.

    Attributes
    ----------
    deadline
        For all folds together.
    advance
        Tells the progress bar how many fits have been made.
    stops_when_late
        Whether to leave a path at the first fit that runs out of time.
    failures
        Collects the fits without a certificate.
    """

    solver: Solver | str
    controls: Controls
    seed: int
    deadline: float
    advance: Callable[[int], object]
    stops_when_late: bool
    failures: list[Failure] = field(default_factory=list)

    def fits(self, path: PathProblems, first: int, moments: Moments | None) -> Iterator[Fits]:
        """Solve a path, whose candidates are numbered from `first`."""
        if path.is_null:
            x = _null_model(path.problems).repeat(len(path.scales), axis=0)
            self.advance(len(x))
            yield Fits(range(first, first + len(x)), x, [])
            return
        walks = [self._parts(problem, path.scales, first, moments) for problem in path.problems]
        if len(walks) == 1:
            for part in walks[0]:
                x = np.atleast_3d(part.x)
                yield Fits(range(first, first + len(x)), x, [[part]])
                first += len(x)
            return
        # A fit can be scored only with all its outputs. One that ran out of time repeats its last.
        parts = [list(walk) for walk in walks]
        outputs = [np.atleast_3d(np.concatenate([part.x for part in own])) for own in parts]
        points = range(max(map(len, outputs)))
        x = np.concatenate([own.take(points, axis=0, mode="clip") for own in outputs], axis=2)
        yield Fits(range(first, first + len(x)), x, parts)

    def _parts(
        self, problem: LinearProblem, scales: Array, place: int, moments: Moments | None
    ) -> Iterator[Solutions]:
        controls = replace(self.controls, max_time=time_until(self.deadline))
        end = place + len(scales)
        for part in follow_path(problem, scales, self.solver, controls, self.seed, None, moments):
            count = len(part)
            results = [] if part.success else [part.result(k) for k in range(count)]
            is_late = bool(results) and results[-1].status == Status.MAX_TIME
            for at, result in enumerate(results, place):
                if not result.success:
                    self.failures.append(Failure(at, result))
            place += count
            self.advance(count)
            yield part
            if is_late and self.stops_when_late:
                self.failures.extend(Failure(at, results[-1]) for at in range(place, end))
                return


@dataclass(frozen=True, eq=False)
class Search:
    """What an estimator wants from each fold.

    Attributes
    ----------
    state
        Makes the paths for a fold's training rows. They have one length.
    score
        Scores a fold's fits, in their order. It may decline a fold by asking for none.
    candidates
        The number of strengths on all paths together.
    problems
        The number of problems in each path.
    has_null
        Whether the model without features is scored too. It is the first of a fold's fits.
    keeps_fits
        Whether the table gets the solutions. They can take more memory than the data.
    score_shape
        That of each fit's scores, if it gets several.
    """

    state: Callable[[Rows], Sequence[PathProblems]]
    score: Callable[[Fold, Iterable[Fits]], Scores]
    candidates: int
    problems: int = 1
    has_null: bool = False
    keeps_fits: bool = False
    score_shape: tuple[int, ...] = ()

    def run(self, folds: Folds, walker: Walker) -> Table:
        """Fit and score all folds."""
        begin_path()
        abandon = threading.Event()
        controls = replace(walker.controls, callback=None, verbose=False, abandon=abandon)
        table = Table(
            scores=np.full((len(folds), self.candidates, *self.score_shape), np.nan),
            null=np.full(len(folds), np.nan),
            weights=np.zeros(len(folds)),
            failures=[[] for _ in range(len(folds))],
        )

        def task(fold: Fold) -> None:
            own = replace(walker, controls=controls, failures=table.failures[fold.number])
            try:
                self._fill(table, fold, own)
            except ValueError as error:
                raise ValueError(f"In fold {fold.number}: {error}") from error

        folds.map(task, abandon)
        return table

    def _fill(self, table: Table, fold: Fold, walker: Walker) -> None:
        """Fit and score one fold, and write only its own entries of the table."""
        places: list[int] = []
        kept: list[Fits] = []

        def solve() -> Iterator[Fits]:
            paths = self.state(fold.training_rows())
            moments = fold.training_moments()
            if self.has_null:
                yield Fits(range(0), _null_model(paths[0].problems), [])
            for number, path in enumerate(paths):
                for fits in walker.fits(path, number * len(path.scales), moments):
                    places.extend(fits.places)
                    if self.keeps_fits:
                        kept.append(fits)
                    yield fits

        values, table.weights[fold.number] = self.score(fold, solve())
        if not places:
            return
        if self.has_null:
            table.null[fold.number] = np.ravel(values[0])[0]
            values = values[1:]
        # A candidate for which no time was left gets the last fit before it.
        fit_of = np.searchsorted(places, np.arange(self.candidates), side="right") - 1
        table.scores[fold.number] = values[fit_of]
        if self.keeps_fits:
            table.x[fold.number] = np.concatenate([fits.x for fits in kept])[fit_of]
            table.nit[fold.number] = np.concatenate([fits.nit() for fits in kept])[fit_of]


def _null_model(problems: Sequence[LinearProblem]) -> Array:
    """The best model without features, with the axes of `Fits.x`."""
    outputs = sum(problem.samples.width for problem in problems)
    x = np.zeros((1, problems[0].shape[0], outputs))
    if problems[0].fit_intercept:
        x[0, -1] = np.hstack([problem.best_constant() for problem in problems])
    return x
