"""The fit of the unpenalised coefficients alone, which shows where a path begins.

It only places a grid, so it needs no certificate. The Newton loop's estimate of the gap is not made
for unpenalised coefficients, so the steps go on until the loss stops falling.
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.certificates.premises import Premises
from proxel.core.capabilities import Capability, offered
from proxel.engine.subproblem import Subproblem, Whole
from proxel.margins.columns import NO_FREE_COLUMNS
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasGram
from proxel.penalties.forms import Restrictable
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import check_time
from proxel.solvers.newton.loop import Trail, take_steps

_NO_GAIN = 1e-13  # As a share of the loss. Its root is about the error of the grid.
_STEPS_PER_CHECK = 2  # One alone may gain little, before its Hessian is renewed.
MOST_ENTRY_STEPS = 100  # Newton's method needs more only where the fit has no optimum.
_NEEDS = Capability.CONVEXITY, Capability.CURVATURE, Capability.RESTRICTION, Capability.GRAM


def suits_loop(problem: LinearProblem) -> bool:
    """Whether `fit_open_coefficients` can take it. Nearly dependent columns need a solver."""
    return not (problem.lacks(*_NEEDS) or problem.examined_columns().basis.is_changed)


def fit_open_coefficients(objective: LinearObjective, scale: float) -> Array:
    """The objective's solution under a multiple of the penalty that holds the others at zero."""
    penalty = offered(objective.penalty, Restrictable)
    premises = Premises(objective.samples, penalty)
    whole = Whole(offered(objective.design, HasGram), penalty, objective, NO_FREE_COLUMNS, premises)
    columns = _open_columns(penalty, objective.design.d, objective.samples.width)
    subproblem = Subproblem(whole, columns, objective.start.x, sample_scale=None, least_side=0)
    descent = subproblem.parts.descent
    model = subproblem.parts.model
    scales = np.array([scale])
    goals = np.array([-math.inf])
    trail = Trail.of(1, len(descent.state.x))
    most = max(model.most_steps, MOST_ENTRY_STEPS)
    before = math.inf
    while not take_steps(descent, model, scales, goals, trail, most, _STEPS_PER_CHECK):
        loss = descent.state.loss[0]
        if not loss < before * (1 - _NO_GAIN):
            break
        before = loss
        check_time(math.inf)  # After so much work, it always looks at the clock.
    return subproblem.current_point()


def _open_columns(penalty: Restrictable, count: int, width: int) -> Array:
    """Those with a coefficient that can grow at no cost, and the rest of their groups."""
    is_open = np.broadcast_to(np.logical_or(*penalty.open_ends()), count * width)
    is_kept = penalty.closure(is_open.copy()).reshape(count, width).any(axis=1)
    return np.flatnonzero(penalty.closure(is_kept.repeat(width))[::width])
