"""The relaxed Lasso: mixtures of a penalised fit and an unpenalised one on its columns.

See Hastie, Tibshirani and Tibshirani, "Best subset, forward stepwise or Lasso?".
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proxel.api.solve import run
from proxel.arrays import Array
from proxel.checks import check_flag
from proxel.core.capabilities import Capability, offered
from proxel.core.driver import Controls
from proxel.core.result import Result
from proxel.estimators.cv.folds import Fits, Scores
from proxel.estimators.linear.base import combine
from proxel.matrices import Operator
from proxel.penalties.forms import Restrictable, Separable
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import time_until

_GAMMAS = np.array([1.0, 0.75, 0.5, 0.25, 0.0])  # The shares of the penalised fit, as in glmnet.
_SPARE_ROWS = 3  # As in glmnet, more columns than the rows less these are not fitted again.
_MOST_STEPS = 200  # Newton's method takes far fewer, unless the optimum is very far out.


Problems = Sequence[LinearProblem]  # One, or one for each output.


class Relaxation:
    """The mixtures that a search tries of each fit. This one has only the fit itself."""

    gammas = _GAMMAS[:1]

    def scores(
        self,
        fits: Iterable[Fits],
        trained: Callable[[], Problems],
        score: Callable[[Iterable[Fits]], Scores],
    ) -> Scores:
        """With a column for each of `gammas`. `trained` states the problems that `fits` solve."""
        values, weight = score(fits)
        return Scores(values[:, None], weight)

    def refit(self, problems: Problems, x: Array) -> Result | None:
        """The certified fit without the penalty on the columns of `x`, if there is one."""
        return None


@dataclass(frozen=True)
class _Relaxed(Relaxation):
    controls: Controls
    deadline: float
    gammas = _GAMMAS

    def _refitters(self, problems: Problems) -> list["_Refitter"]:
        return [_Refitter(problem, self.controls, self.deadline) for problem in problems]

    def scores(
        self,
        fits: Iterable[Fits],
        trained: Callable[[], Problems],
        score: Callable[[Iterable[Fits]], Scores],
    ) -> Scores:
        refitters = self._refitters(trained())
        shares = self.gammas[:, None, None]
        lacks_refit = []

        def mixtures() -> Iterator[Fits]:
            for x in (x for each in fits for x in each.x):
                refit = _refit_outputs(refitters, x)
                lacks_refit.append(refit is None)
                other = x if refit is None else refit.x.reshape(x.shape)
                yield Fits(range(0), shares * x + (1 - shares) * other, [])

        values, weight = score(mixtures())
        values = values.reshape(-1, len(self.gammas))
        values[lacks_refit, 1:] = np.nan
        return Scores(values, weight)

    def refit(self, problems: Problems, x: Array) -> Result | None:
        return _refit_outputs(self._refitters(problems), x.reshape(len(x), -1))


def relaxation_for(
    relax: bool, wholes: Iterable[Problems], controls: Controls, deadline: float
) -> Relaxation:
    if not check_flag("relax", relax):
        return Relaxation()
    lacks = [
        own[0].lacks(Capability.GRAM, Capability.RESTRICTION, Capability.ZEROS) for own in wholes
    ]
    if all(lacks):
        raise ValueError(
            f"relax=True needs X in memory, and a penalty that drops columns: {lacks[0]}."
        )
    return _Relaxed(controls, deadline)


def _refit_outputs(refitters: Sequence["_Refitter"], x: Array) -> Result | None:
    """`x` has a column for each output."""
    parts = zip(refitters, np.split(x, len(refitters), axis=1), strict=True)
    found = [result for refitter, own in parts if (result := refitter.refit(own))]
    return combine(found) if len(found) == len(refitters) else None


class _Refitter:
    """Fits one problem without its penalty, on the columns of one solution after another."""

    def __init__(self, problem: LinearProblem, controls: Controls, deadline: float) -> None:
        self._units = problem.units
        self._problem = problem.in_own_units()
        self._controls = replace(controls, callback=None, verbose=False, max_iter=_MOST_STEPS)
        self._deadline = deadline
        self._columns: Array | None = None
        self._result: Result | None = None

    def refit(self, x: Array) -> Result | None:
        """None if there is no certified optimum, as where the columns separate the classes."""
        problem = self._problem
        x = x.reshape(problem.shape)
        d = problem.design.d
        columns = np.flatnonzero(x[:d].reshape(d, -1).any(axis=1))
        if self._columns is None or not np.array_equal(columns, self._columns):
            self._columns = columns
            self._result = self._solve(x, columns)
        return self._result

    def _solve(self, x: Array, columns: Array) -> Result | None:
        problem = self._problem
        if len(columns) > np.count_nonzero(problem.samples.weights) - _SPARE_ROWS:
            return None
        width = problem.samples.width
        # A fit without columns keeps one, which a box holds at zero.
        kept = columns if len(columns) else np.zeros(1, int)
        places = (kept[:, None] * width + np.arange(width)).ravel()
        form = offered(problem.form, Restrictable).take(places).scaled(0.0)
        if not len(columns):
            form = Separable(lower=0.0, upper=0.0).sized(width)
        small = problem.with_form(form, offered(problem.design, Operator).take_columns(kept))
        rows = np.append(kept, np.arange(problem.design.d, len(x)))
        start = self._units.inward(x)
        assert start is not None
        controls = replace(self._controls, max_time=time_until(self._deadline))
        found = run(small, "auto", start[rows], controls, 0)
        if not found.success:
            return None
        whole = np.zeros(problem.shape)
        whole[rows] = found.x
        return self._units.result(replace(found, x=whole))
