"""D², which is to a deviance what R² is to the squared error."""

import numpy as np

from proxel.arrays import Array
from proxel.losses.base import Loss


def explained_deviance(
    loss: Loss, y: Array, weights: Array, margins: Array, offset: Array | None = None
) -> float:
    """One less the loss of the `margins` over that of the best model without features.

    That model is a constant plus the `offset`, which the `margins` include. `weights` sum to one.
    """
    is_counted = weights > 0
    counted = y[is_counted]
    if counted.any():
        loss.encode(y, weights)
    else:  # Held-out rows may all be zero, as those of a fit may not. The loss must take a zero.
        loss.encode(np.append(y, 1.0), np.append(weights, 1.0))
    deviance = loss.mean_loss(y, weights, margins)[0]
    null = 0.0
    if offset is not None and np.ptp(offset[is_counted]) > 0:
        null = _null_loss(loss, counted, weights[is_counted], offset[is_counted])
    elif counted.min() < counted.max():
        constant = np.full_like(margins, loss.best_constant(y, weights, 1)[0])
        null = loss.mean_loss(y, weights, constant)[0]
    rounding = loss.rounding_level(y, weights)
    if null <= rounding:  # Nothing to explain. As for R², only a perfect fit scores.
        return float(deviance <= rounding)
    return 1 - deviance / null


def _null_loss(loss: Loss, y: Array, weights: Array, offset: Array) -> float:
    """The least mean loss of the `offset` plus a constant."""
    if loss.has_log_link and not y.any():
        return 0.0  # The constant can bring every mean as near to zero as one likes.
    shifted, targets, shares = loss.absorb_offset(y, weights, offset)
    constant = shifted.best_constant(targets, shares, 1)[0]
    return loss.mean_loss(y, weights, constant + offset[:, None])[0]
