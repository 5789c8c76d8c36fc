"""From a fitted model's margins to Wald's intervals and tests."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from proxel.arrays import Array, Matrix
from proxel.frames.features import Feature
from proxel.inference import contrasts
from proxel.inference.likelihoods import Likelihood
from proxel.inference.summary import ALIASED, Estimate, Summary
from proxel.runtime.memory import explaining_memory

_MOST_STEPS = 50  # Of Fisher's scoring, which starts at the fit and only adds the last digits.
_MOST_HALVINGS = 30  # Of a step that is too long, as it can be on data other than the fit's.
_ROUNDING = 1e-10  # The share by which a deviance may rise in a step that is right.
_SETTLED = 1e-20  # A step's squared length, in standard errors, after which no more are needed.
# The data are not those of the fit if the estimates move by this many squared standard errors, and
# the deviance falls by more than this multiple of what the fit's certificate allows.
_MOVED = 1e-2
_BEYOND_TOL = 10.0
_OTHER_DATA = (
    "The model is not the best fit to these data. Give summary the same X, y, weights and offset "
    "as fit, and for a Cox model the same strata and entry."
)


class Fitted(NamedTuple):
    """A model on rows of positive weight. `tol` is the share by which it may miss the optimum."""

    X: Matrix
    features: Sequence[Feature] | None
    margins: Array
    has_intercept: bool
    tol: float


def summarise(
    fitted: Fitted, likelihood: Likelihood, level: float, robust: bool, clusters: Array | None
) -> Summary:
    """`clusters` numbers those of the rows from zero."""
    rows, count = fitted.X.shape
    has_constant = fitted.has_intercept or likelihood.ignores_constant
    is_used = np.asarray((fitted.X != 0).sum(axis=0)).ravel() > 0
    terms = contrasts.choose_terms(fitted.features, is_used, has_constant)
    names = [contrasts.INTERCEPT, *terms.names] if fitted.has_intercept else terms.names
    with explaining_memory(f"A summary of {count:,} features", 4 * count**2):
        X = fitted.X[:, terms.columns].astype(float)
        to_given = np.eye(len(names))
        if fitted.has_intercept:
            X, means = contrasts.centred(X, likelihood.weights)
            X = contrasts.with_intercept(X)
            to_given[0, 1:] = -means
        X = likelihood.visible_part(X)
        products = contrasts.gram(X, likelihood.weights)
        kept = contrasts.independent_columns(products)
        X = X[:, kept]
        to_given = to_given[np.ix_(kept, kept)]
        df_residual = rows - len(kept)
        if df_residual < 1 and (likelihood.has_dispersion or robust or clusters is not None):
            raise ValueError(
                f"{len(kept)} estimates fit all {rows} rows exactly, so their errors are unknown."
            )
        start = likelihood.visible_part(fitted.margins[:, None])[:, 0]
        x = _inverse(products[np.ix_(kept, kept)]) @ (X.T @ (likelihood.weights * start))
        x = _polished(likelihood, X, x)
        margins = X @ x
        deviance = likelihood.deviance_and_slopes(margins)[0]
        dispersion = likelihood.pearson(margins) / df_residual if likelihood.has_dispersion else 1.0
        _check_same_data(likelihood, fitted, deviance, dispersion)
        inverse = _inverse(likelihood.information(X, margins))
        covariance = dispersion * inverse
        df = df_residual if likelihood.has_dispersion else math.inf
        if robust or clusters is not None:
            covariance = inverse @ _meat(likelihood, X, margins, clusters) @ inverse
        if clusters is not None and likelihood.has_dispersion:
            df = int(clusters.max())
    estimates = np.full(len(names), np.nan)
    estimates[kept] = to_given @ x
    whole = np.full((len(names), len(names)), np.nan)
    whole[np.ix_(kept, kept)] = to_given @ covariance @ to_given.T
    kind = "robust" if robust else "model-based"
    errors = np.sqrt(whole.diagonal())
    table = Summary(_rows(names, estimates, errors, df, level, bool(likelihood.ratio)))
    vars(table).update(
        statistic_name="z" if df == math.inf else "t",
        ratio_name=likelihood.ratio,
        _bases=terms.bases,
        base_levels=terms.base_levels,
        deviance=deviance,
        dispersion=dispersion,
        aic=likelihood.aic(margins, len(kept)),
        covariance=whole,
        n_samples=rows,
        df_residual=df_residual,
        level=level,
        errors=kind if clusters is None else "clustered",
    )
    return table


def _inverse(matrix: Array) -> Array:
    if not matrix.size:
        return matrix
    scales = 1 / np.sqrt(matrix.diagonal())
    try:
        factor = linalg.cho_factor(matrix * scales * scales[:, None])
    except (linalg.LinAlgError, ValueError) as error:
        raise ValueError(f"The information matrix is singular. {_OTHER_DATA}") from error
    return linalg.cho_solve(factor, np.diag(scales)) * scales[:, None]


def _polished(likelihood: Likelihood, X: Matrix, x: Array) -> Array:
    """A fit is certified by its objective, which leaves a weak coefficient few digits."""
    inverse = _inverse(likelihood.information(X, X @ x))
    deviance, slopes = likelihood.deviance_and_slopes(X @ x)
    last_length = math.inf
    for _ in range(_MOST_STEPS):
        gradient = X.T @ slopes
        step = inverse @ gradient
        length = float(gradient @ step)
        if not _SETTLED * abs(deviance) / len(slopes) < length < last_length:
            break
        last_length = length
        allowed = deviance + _ROUNDING * abs(deviance)
        for _ in range(_MOST_HALVINGS):
            deviance, slopes = likelihood.deviance_and_slopes(X @ (x - step))
            if deviance <= allowed:
                break
            step /= 2
        else:
            break
        x = x - step
    return x


def _check_same_data(
    likelihood: Likelihood, fitted: Fitted, deviance: float, dispersion: float
) -> None:
    fall = likelihood.deviance_and_slopes(fitted.margins)[0] - deviance
    # An exact fit leaves only rounding, which is measured against the model without features.
    null = likelihood.deviance_and_slopes(np.full_like(fitted.margins, fitted.margins.mean()))[0]
    allowed = _BEYOND_TOL * fitted.tol * (abs(deviance) + fitted.tol * abs(null))
    if not likelihood.has_dispersion:  # Small weights must not hide a move.
        dispersion = min(1.0, float(likelihood.weights.mean()))
    if not fall <= max(_MOVED * dispersion, allowed):
        raise ValueError(_OTHER_DATA)


def _meat(likelihood: Likelihood, X: Matrix, margins: Array, clusters: Array | None) -> Array:
    """The middle of the sandwich: the sum of the squared scores of the rows, or of the clusters."""
    scores = likelihood.scores(X, margins)
    rows, rank = X.shape
    if clusters is None:
        return contrasts.gram(scores, np.ones(rows))
    count = int(clusters.max()) + 1
    if count < 2:
        raise ValueError("clusters has only one label; clustered errors need many.")
    totals = sp.csr_array((np.ones(rows), (clusters, np.arange(rows)))) @ scores
    return contrasts.gram(totals, np.full(count, likelihood.cluster_factor(count, rows, rank)))


def _rows(
    names: list[str], estimates: Array, errors: Array, df: float, level: float, has_ratios: bool
) -> list[Estimate]:
    statistics = estimates / errors
    tail = (1 - level) / 2
    if df == math.inf:
        p_values = 2 * ndtr(-np.abs(statistics))
        reach = -ndtri(tail) * errors
    else:
        p_values = 2 * stdtr(df, -np.abs(statistics))
        reach = -stdtrit(df, tail) * errors
    interval = np.array([estimates, estimates - reach, estimates + reach])
    ratios = np.exp(interval) if has_ratios else np.full_like(interval, np.nan)
    table = np.column_stack([estimates, errors, statistics, p_values, *interval[1:], *ratios])
    return [
        Estimate._make([name, *figures, ALIASED if math.isnan(figures[0]) else ""])
        for name, figures in zip(names, table.tolist(), strict=True)
    ]
