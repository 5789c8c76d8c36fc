"""Error bars for the minimum of a user's function."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from proxel.arrays import Array
from proxel.docstrings import documented
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.information import Curvature
from proxel.problems.function.layout import Layout
from proxel.problems.function.oracle import DERIVATIVES, Oracle, layout_for

_MOST_NAMED = 10
_OFF_MINIMUM = 0.1  # In standard errors. A shorter way to the minimum changes no conclusion.


@documented(DERIVATIVES)
def covariance(
    fun: Callable[..., object],
    x: object,
    jac: Callable[..., object] | bool | str | None = None,
    *,
    args: object = (),
    bounds: Bounds | ArrayLike | None = None,
) -> Array:
    """The inverse Hessian of a function at its minimum.

    If `fun` is a negative log-likelihood, this estimates the covariance of the parameters, and the
    roots of its diagonal are their standard errors. For a sum of squared residuals, multiply it by
    twice the variance of a residual. The variables may have any units. With a gradient it takes 4
    to 15 calls for each variable, and without one 2 to 6 for each pair of variables.

    Parameters
    ----------
    fun : callable
        The function, as `minimize` takes it.
    x : array-like, or a nest of arrays
        The minimum, such as ``Result.x``.
    bounds : scipy.optimize.Bounds or sequence of (low, high), optional
        Those that `minimize` was given. `fun` is not called outside them.

    Returns
    -------
    ndarray of shape (n, n)
        For the flattened variable. A variable has NaN in its row and column if it sits on a bound,
        or if the function does not curve upwards along some direction that moves it. The others
        take those on a bound as fixed.

    Warns
    -----
    UserWarning
        It names the variables that have NaN, and says so if `x` is not a minimum.

    Examples
    --------
    The mean and the deviation of a normal sample:

    >>> import numpy as np
    >>> from proxel import covariance, minimize
    >>> sample = np.array([1.0, 3.0, 5.0, 7.0] * 5)
    >>> def negative_log_likelihood(p):
    ...     return np.sum(np.log(p[1]) + (sample - p[0]) ** 2 / (2 * p[1] ** 2))
    >>> best = minimize(negative_log_likelihood, [1.0, 1.0]).x
    >>> np.sqrt(covariance(negative_log_likelihood, best).diagonal()).round(3).tolist()
    [0.5, 0.354]
    """
    layout = layout_for(fun, x, args, "x")
    oracle = Oracle(fun, args, jac, layout)
    ends = BlockPenalty(None, bounds, layout).ends()
    with np.errstate(all="ignore"):
        found = Curvature(oracle, layout.start, *ends).information()
    findings = [
        (
            found.is_on_edge,
            "{} on a bound, or at the edge of the function's domain, and so without an error bar.",
        ),
        (
            found.is_unidentified,
            "{} not determined: the function does not curve upwards along a direction that moves "
            "them. The data cannot tell them apart, or x is not a minimum.",
        ),
        (
            np.abs(found.newton_step) > _OFF_MINIMUM,
            "{} not at the minimum. If a bound holds a variable there, pass bounds.",
        ),
    ]
    for is_named, message in findings:
        if is_named.any():
            warnings.warn(message.format(_subject(layout, is_named)), stacklevel=2)
    is_missing = found.is_on_edge | found.is_unidentified
    return np.where(is_missing | is_missing[:, None], np.nan, found.covariance)


def _subject(layout: Layout, is_named: Array) -> str:
    places = np.flatnonzero(is_named)
    names = ", ".join(layout.name_of(j) for j in places[:_MOST_NAMED])
    if len(places) > _MOST_NAMED:
        names += f" and {len(places) - _MOST_NAMED} more"
    return f"{names} is" if len(places) == 1 else f"{names} are"
