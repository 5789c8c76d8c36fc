"""Stochastic dual coordinate ascent."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.solver import InnerRun
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.dual import DualRule, DualRun


@dataclass(frozen=True)
class SDCA(IncrementalSolver):
    """Proximal stochastic dual coordinate ascent, for convex linear models with many samples.

    A step improves the dual variables of one sample, so there is no step size [1]_. It is the only
    incremental solver that accepts losses that are not smooth, such as the hinge. It runs alone or
    under an accelerator.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"sdca"``.

    References
    ----------
    .. [1] S. Shalev-Shwartz and T. Zhang, "Proximal stochastic dual coordinate ascent", 2012.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, solvers.SDCA())
    >>> result.success
    True
    """

    name = "sdca"
    needs = Capability.MARGINS, Capability.CONVEXITY
    needs_on_rows = Capability.PER_ROW, Capability.SEPARABLE, Capability.ROWS

    def begin(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> InnerRun:
        return DualRun(start, rng, Ascent())


@dataclass(frozen=True)
class Ascent(DualRule):
    def update(
        self, loss: RowLoss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        loss.sample_ascent(y, margins, dual, reach, out)
