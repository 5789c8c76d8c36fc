"""Columns that provably stay at zero, so that a path need not read them.

Let `a` be the slopes at a point whose gap, on the kept columns, is `g`. The optimal slopes lie
within `sqrt(2 L g)` of `a`. If no slopes that near give an absent column a correlation past its
threshold, the optimum of the kept columns is that of all (the Gap Safe rule of Ndiaye et al.).
"""

import math

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.losses.base import Loss
from proxel.margins.samples import Samples
from proxel.matrices import Design, Operator
from proxel.penalties.forms import Form, Separable

_LEAST_COLUMNS = 1000
_KEPT, _CLOSE = 0.72, 0.9  # Shares of the threshold, at which a column is kept and is missed.


def can_screen(design: Design, loss: Loss, form: Form) -> bool:
    is_sparse = isinstance(form, Separable) and form.has_l1 and form.bounds_only_signs
    is_tame = loss.offers >= {
        Capability.CONVEXITY,
        Capability.GRADIENT,
        Capability.BOUNDED_CURVATURE,
    }
    return (
        is_sparse and is_tame and Capability.COLUMNS in design.offers and design.d >= _LEAST_COLUMNS
    )


class Screen:
    """All correlations are known at reference slopes, and bounded elsewhere by the distance.

    Attributes
    ----------
    columns
        Those that are kept.
    passes
        Over the whole matrix, since this was last reset.
    """

    def __init__(self, design: Operator, samples: Samples, form: Separable, slopes: Array) -> None:
        self._design, self._samples, self._form = design, samples, form
        self.columns, self.passes, shape = np.zeros(0, int), 0, (design.d, samples.width)
        least = np.broadcast_to(form.l1, math.prod(shape)).reshape(shape).min(axis=1)
        self._reach = np.where(least > 0, np.sqrt(design.variances) / least, 0.0)
        self._measure(slopes)

    def _measure(self, slopes: Array) -> None:
        """Each correlation over its threshold. `_reach` says how fast that can change."""
        design, samples = self._design, self._samples
        gradient = design.multiply_transposed(samples.weigh(slopes))[:-1].ravel()
        correlation, threshold = self._form.correlations(gradient)
        loads = np.where(threshold > 0, correlation / threshold, np.inf)
        self._all_loads = loads if samples.width == 1 else loads.reshape(design.d, -1).max(axis=1)
        self._reference, self._factor, self.passes = slopes, 1.0, self.passes + 1
        self._keep(self.columns)

    def _keep(self, columns: Array) -> None:
        self.columns, self._loads = columns, self._all_loads.copy()
        self._loads[columns] = -np.inf

    def choose(self, scale: float, wanted: Array) -> None:
        """Keep the columns that are `wanted` or near their threshold."""
        is_kept = (self._all_loads >= _KEPT * scale / self._factor) | wanted
        is_kept[self._all_loads.argmax()] = True
        self._keep(np.flatnonzero(is_kept))

    def misses_some(self, scale: float) -> bool:
        """The strong rule of Tibshirani et al.: whether an absent column is likely to be needed."""
        return bool(self._factor * self._loads.max() >= _CLOSE * scale)

    def suspects(self, scale: float, slopes: Array, gap: float) -> Array:
        """Whether each column is absent and cannot be shown to stay at zero."""
        samples, reference = self._samples, self._reference
        weighted = samples.weigh(reference)
        # Slopes mostly shrink along a path, so the nearest multiple of the reference is far nearer.
        factor = max(float(np.vdot(weighted, slopes) / (np.vdot(weighted, reference) or 1.0)), 1e-3)
        change, radius = slopes - factor * reference, math.sqrt(2 * samples.loss.smoothness * gap)
        distance = 0.0 if slopes is reference else math.sqrt(samples.mean_size(change, change))
        is_suspect = ~(factor * self._loads + self._reach * (radius + distance) < scale)
        self._factor = factor
        if distance and is_suspect.any():
            self._measure(slopes)
            return self.suspects(scale, slopes, gap)
        return is_suspect
