"""The Hessian of a loss that ties the rows together, in the coefficients."""

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.losses.joint import BoundLoss
from proxel.margins.samples import Samples
from proxel.matrices import HasGram

_MOST_ENTRIES = 4_000_000  # In the dense copy of some columns.


def joint_hessian(design: HasGram, samples: Samples, margins: Array) -> Array:
    """With a last row and column of zeros, for the intercept that such a model lacks."""
    multiply = offered(samples.loss, BoundLoss).hessian_at(margins[:, 0])
    d = design.d
    hessian = np.zeros((d + 1, d + 1))
    length = max(_MOST_ENTRIES // design.n, 1)
    for first in range(0, d, length):
        some = np.arange(first, min(first + length, d))
        columns = np.empty((len(some), design.n))
        (design if len(some) == d else design.take_columns(some)).copy_columns(1, columns)
        products = multiply(columns)
        if len(some) == d and not design.is_sparse:
            hessian[:d, :d] = products @ columns.T
        else:
            hessian[some, :d] = design.multiply_transposed_each(products[:, :, None])[:, :d, 0]
    hessian = (hessian + hessian.T) / 2
    np.fill_diagonal(hessian, np.maximum(hessian.diagonal(), 0.0))
    return hessian


def joint_hessian_cost(design: HasGram) -> float:
    """In the units of `pass_cost`."""
    return costs.joint_hessian(design.n, design.d, design.entries, design.is_sparse)
