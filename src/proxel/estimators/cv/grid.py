"""The strengths that a search tries, and the warning that they were too few."""

import math
import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from proxel.api.paths.solve_path import choose_scales, gradient_before_entry
from proxel.arrays import Array
from proxel.checks import check_integer, check_number
from proxel.margins.objective import LinearObjective
from proxel.problems.linear import LinearProblem
from proxel.tolerances import EPS

_OVERWHELMING = 100  # A ridge of so many times the loss's curvature leaves a hundredth of a fit.


def choose_grid(
    alphas: ArrayLike, eps: float, problems: Sequence[LinearProblem]
) -> tuple[Array, bool]:
    """Falling multiples of the penalty, and whether the first is known to leave no coefficient."""
    if not isinstance(alphas, Integral):
        return choose_scales("alphas", alphas, eps, problems[0]), False
    count = check_integer("alphas", alphas, at_least=1)
    eps = check_number("eps", eps, positive=True, at_most=1)
    largest, spans = 0.0, []
    for problem in problems:
        gradient = gradient_before_entry(problem)
        largest = max(largest, problem.form.largest_strength(gradient))
        if not largest:
            with problem.threads(), np.errstate(all="ignore"):
                objective = problem.objective(None, by_rows=False)
                spans.append(_curvature_span(objective, gradient))
                objective.release()
    if largest:
        return largest * np.geomspace(1, eps, count), True
    return np.geomspace(_OVERWHELMING * np.max(spans), eps * np.min(spans), count), False


def _curvature_span(objective: LinearObjective, gradient: Array) -> Array:
    """The multiples at which the penalty curves as the loss does in a small column, and in all.

    The loss's curvature is that of the parabola with its value and slopes at the model without
    features. So a loss with kinks has one too, and the span follows the units of `X` and `y`.
    """
    null, variances = objective.null, objective.design.variances
    squares, loss = null.slope_squares, null.value
    varying = variances[variances > EPS * variances.max()] if variances.any() else np.ones(1)
    curvature = squares / (2 * loss) if squares > 0 and loss > 0 else 1.0
    span = curvature * np.array([np.quantile(varying, 0.1), varying.sum()])
    penalty = objective.whole_penalty
    for step in -gradient / span[1], np.ones_like(gradient), -np.ones_like(gradient):
        step = objective.penalty.prox(step, 0.0)
        if 0 < (value := penalty.value(step)) < math.inf and step.any():
            return span * (step @ step) / (2 * value)
    raise ValueError("The penalty has no strength to choose: it is zero, or only a constraint.")


def warn_at_end(
    owner: str, name: str, grid: Array, best: float, *, is_empty: bool, is_inverse: bool = False
) -> None:
    """Warn if a better value may lie beyond the grid.

    Args:
        is_empty: Whether the model at `best` has no coefficient that a stronger penalty can shrink.
        is_inverse: Whether a larger value is a weaker penalty, as with `C`.
    """
    least, most = grid.min(), grid.max()
    if least == most or best not in (least, most) or best in (0, math.inf):
        return
    if is_empty and best == (least if is_inverse else most):
        return
    end, beyond = ("smallest", "smaller") if best == least else ("largest", "larger")
    warnings.warn(
        f"{owner}: the best {name}, {best:.3g}, is the {end} of the grid, so a better one may lie "
        f"beyond that end. Try {beyond} values too.",
        UserWarning,
        stacklevel=3,
    )
