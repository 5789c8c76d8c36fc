"""The table of estimates, and how it prints."""

import html
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from proxel.exports import name_publicly
from proxel.frames.tables import printable

ALIASED = "aliased"
_LEAST_P_VALUE = 1e-300


class Estimate(NamedTuple):
    """One row of a `Summary`.

    Parameters
    ----------
    name : str
        ``"intercept"``, a column's name, or ``column=level`` for a level against its base.
    estimate, std_error : float
        The coefficient and its standard error.
    statistic, p_value : float
        Their quotient, and the two-sided p-value of a coefficient of zero.
    lower, upper : float
        The ends of the confidence interval.
    ratio, ratio_lower, ratio_upper : float
        The exponentials of the estimate and of those ends: an odds, rate or hazard ratio. They are
        NaN if the link gives them no meaning.
    note : str
        ``"aliased"`` if the data cannot tell the column from earlier ones. Its figures are NaN.

    Examples
    --------
    >>> import proxel
    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 1.0, 1.0, 3.0]
    >>> row = proxel.LinearRegression().fit(X, y).summary(X, y)["x0"]
    >>> round(row.estimate, 3), round(row.std_error, 3)
    (0.9, 0.265)
    """

    name: str
    estimate: float
    std_error: float
    statistic: float
    p_value: float
    lower: float
    upper: float
    ratio: float
    ratio_lower: float
    ratio_upper: float
    note: str


class Summary(list[Estimate]):
    """What an estimator's ``summary`` returns: a list of `Estimate`, which also takes names.

    It prints as a table, shows in a notebook, and ``pandas.DataFrame(table)`` converts it.

    Parameters
    ----------
    rows : iterable of Estimate
        The intercept, and then the columns in their order.

    Attributes
    ----------
    base_levels : dict
        For each factor, the level that its others are compared with.
    deviance : float
        For least squares, the sum of the squared residuals. For Cox's model, minus twice the log
        partial likelihood.
    dispersion : float
        Pearson's estimate, such as the variance of a residual; or 1 where the model fixes it.
    aic : float
        Akaike's criterion, as R computes it. It is NaN for a Tweedie power other than 0, 1 or 2.
    covariance : ndarray of shape (n_rows, n_rows)
        That of the estimates, with NaN for aliased ones.
    n_samples, df_residual : int
        The rows of positive weight, and that number less the estimates.
    level : float
        The confidence of the intervals.
    errors : str
        ``"model-based"``, ``"robust"`` or ``"clustered"``.
    statistic_name : str
        ``"t"`` if the dispersion is estimated, and otherwise ``"z"``.
    ratio_name : str or None
        What the exponential of an estimate is, such as ``"odds ratio"``.

    Examples
    --------
    >>> import proxel
    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 1.0, 1.0, 3.0]
    >>> table = proxel.LinearRegression().fit(X, y).summary(X, y)
    >>> [row.name for row in table], round(table.dispersion, 2)
    (['intercept', 'x0'], 0.35)
    """

    def __init__(self, rows: Iterable[Estimate] = ()) -> None:
        super().__init__(rows)
        self.base_levels: dict[str, str] = {}
        self.deviance = math.nan
        self.dispersion = math.nan
        self.aic = math.nan
        self.covariance: Any = None
        self.n_samples = 0
        self.df_residual = 0
        self.level = 0.95
        self.errors = "model-based"
        self.statistic_name = "z"
        self.ratio_name: str | None = None
        self._bases: dict[str, str] = {}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        for row in self:
            if row.name == key:
                return row
        if key in self._bases.values():
            raise KeyError(f"{key!r} is the base level, with which the others are compared.")
        raise KeyError(f"{key!r} is not among {[row.name for row in self][:20]}.")

    def __contains__(self, key: object) -> bool:
        return any(key in (row, row.name) for row in self)

    def _cells(self) -> Iterator[list[str]]:
        """The header and the rows. Where there are ratios, the interval is given for them."""
        ratio = self.ratio_name
        ends = [f"{50 * (1 + side * self.level):.4g}%" for side in (-1, 1)]
        header = ["", "estimate", "std. error", self.statistic_name, "p-value"]
        header += [ratio, *ends] if ratio else ends
        yield header
        blanks = [""] * (len(header) - 2)
        for row in self:
            if base := self._bases.get(row.name):
                yield [base, "(base)", *blanks]
            if row.note:
                yield [row.name, f"({row.note})", *blanks]
                continue
            interval = row[7:10] if ratio else (row.lower, row.upper)
            p_value = (
                f"<{_LEAST_P_VALUE:g}" if row.p_value < _LEAST_P_VALUE else f"{row.p_value:.3g}"
            )
            figures = [f"{row.estimate:#.5g}", f"{row.std_error:#.4g}", f"{row.statistic:.2f}"]
            yield [row.name, *figures, p_value, *(f"{each:#.4g}" for each in interval)]

    def _footer(self) -> list[str]:
        aic = "" if math.isnan(self.aic) else f", AIC {self.aic:.7g}"
        lines = [
            f"Deviance {self.deviance:.7g}, dispersion {self.dispersion:.5g}{aic}.",
            f"{self.n_samples:,} rows, {self.df_residual:,} residual degrees of freedom, "
            f"{self.errors} standard errors.",
        ]
        if any(row.note for row in self):
            lines.append("The data cannot tell an aliased column from those above it.")
        return lines

    def __repr__(self) -> str:
        lines = [[printable(cell) for cell in line] for line in self._cells()]
        first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
        table = (
            "  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip()
            for name, *cells in lines
        )
        return "\n".join([*table, "", *self._footer()])

    def _repr_html_(self) -> str:
        header, *rows = ([_escaped(cell) for cell in line] for line in self._cells())
        head = "".join(f"<th>{cell}</th>" for cell in header)
        body = "".join(
            f'<tr><th style="text-align: left">{name}</th><td>{"</td><td>".join(cells)}</td></tr>'
            for name, *cells in rows
        )
        footer = "<br>".join(map(_escaped, self._footer()))
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        # The classes keep a notebook from reading a name with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}<p>{footer}</p></div>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))


name_publicly(Estimate)
name_publicly(Summary)
