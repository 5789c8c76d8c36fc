"""The Hessian of a linear model's mean loss, as a dense matrix."""

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.margins.joint import joint_hessian
from proxel.margins.samples import Samples
from proxel.matrices import HasGram

_SINGLE_ROUNDING = 1e-6  # A diagonal that is raised by this share keeps a float32 matrix definite.
_FLAT = 1e-4  # A rough Hessian leaves out the rows with less than this share of the mean curvature.


def loss_hessian(
    design: HasGram,
    samples: Samples,
    margins: Array,
    slopes: Array,
    curvatures: Array,
    is_rough: bool = False,
) -> Array:
    """In all coefficients, with the intercepts last. A rough one takes about half the time."""
    if Capability.PER_ROW not in samples.loss.offers:
        return joint_hessian(design, samples, margins)
    loss = samples.row_loss
    factors = loss.hessian_factors(samples.targets, slopes, curvatures)
    factors = factors * np.sqrt(samples.weights)[:, None]
    rows = np.arange(design.n)
    dtype: DTypeLike = np.float64
    if is_rough:
        importance = samples.weights * curvatures.sum(axis=1)
        rows = np.flatnonzero(importance >= _FLAT * importance.mean())
        factors = factors[rows]
        dtype = np.float32
    hessian = design.gram(rows, factors, dtype)
    loss.fold_hessian(hessian, samples.width)
    if is_rough:
        hessian[np.diag_indices_from(hessian)] *= 1 + _SINGLE_ROUNDING
    return hessian
