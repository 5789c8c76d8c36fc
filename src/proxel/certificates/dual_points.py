"""The dual variables with which `batches` bounds some points, and the sums that it needs of them.

They are the loss's slopes, adjusted so that no unpenalised coefficient has a gradient. A point's
coefficients are those of `part`, which has some of the columns of `design`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.certificates.free_duals import orthogonal_duals
from proxel.core.capabilities import offered
from proxel.losses.multiclass import MulticlassLoss
from proxel.margins.chunks import evaluated_chunks
from proxel.margins.fused import streamed_sweep
from proxel.margins.samples import Samples
from proxel.matrices import HasGram


class DualPoints(NamedTuple):
    """Each array has a first axis for the points.

    Attributes
    ----------
    values, slope_sizes
        The mean loss, and the root mean square of the slopes.
    curvature
        A bound on the loss's second derivative near the margins.
    gradients
        The weighted sums of all columns times the dual variables.
    conjugates
        Takes a factor for each point, and gives the loss's mean conjugate at so scaled variables.
    """

    values: Array
    slope_sizes: Array
    curvature: Array | float
    gradients: Array
    conjugates: Callable[[Array], Array]


def stored_duals(
    design: HasGram, part: HasGram, samples: Samples, targets: Array, x: Array, free: Array
) -> DualPoints:
    """For many points at once. `free` are the unpenalised columns."""
    loss = samples.row_loss
    weights = samples.weights
    margins = part.multiply_each(x)
    values, duals = loss.mean_losses(targets, weights, margins)
    slope_sizes = np.sqrt(np.einsum("pik,pik->pi", duals, duals) @ weights)
    curvature = loss.smoothness
    if not loss.has_bounded_curvature:
        curvature = 2 * weights @ samples.curvatures(margins[0], duals[0]).sum(axis=1) + slope_sizes
    if len(free):
        duals = orthogonal_duals(design, samples, free, margins, duals)
    elif design.constant:
        duals = loss.balance_each(targets[0], weights, duals)
    gradients = design.multiply_transposed_each(duals * weights[:, None])

    def conjugates(shares: Array) -> Array:
        return loss.mean_conjugates(targets, weights, duals, shares)

    return DualPoints(values, slope_sizes, curvature, gradients, conjugates)


def streamed_duals(
    design: HasGram, part: HasGram, samples: Samples, x: Array, columns: Array
) -> DualPoints:
    """For one point of a classifier with too many margins to keep. Each sum computes them anew.

    Every class must have some weight. `columns` are those of `part`.
    """
    loss = offered(samples.loss, MulticlassLoss)
    value = 0.0
    squares = 0.0
    flows = np.zeros((samples.width + 1, samples.width))
    for chunk in evaluated_chunks(part, samples, x):
        value += chunk.value
        squares += chunk.samples.mean_size(chunk.slopes, chunk.slopes)
        flows += loss.flows(chunk.samples.targets, chunk.samples.weights, chunk.slopes)
    factors = np.ones(design.n)
    if design.constant:
        factors = loss.class_scales(flows)[samples.targets.astype(np.intp)]

    whole = x
    if part.d < design.d:
        whole = np.zeros((design.d + 1, samples.width))
        whole[columns] = x[:-1]
        whole[-1] = x[-1]
    _, gradient = streamed_sweep(design, replace(samples, weights=factors * samples.weights), whole)

    def conjugates(shares: Array) -> Array:
        total = np.zeros(1)
        for chunk in evaluated_chunks(part, samples, x):
            duals = np.multiply(chunk.slopes, factors[chunk.rows, None], out=chunk.slopes)
            total += chunk.samples.conjugate(duals, shares[0])
        return total

    sizes = np.sqrt([squares])
    return DualPoints(np.array([value]), sizes, loss.smoothness, gradient[None], conjugates)
