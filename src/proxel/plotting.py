"""Pictures of convergence, paths and cross-validation."""

import importlib.util
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from proxel.api.compare import Comparison
from proxel.api.paths.path import Path
from proxel.arrays import Array
from proxel.checks import check_choice
from proxel.core.result import Result
from proxel.estimators.cv.held_out import mean_and_error
from proxel.frames.tables import printable
from proxel.tolerances import HUGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_LINES = 200  # Of a path; the strongest effects are drawn.
_MOST_NAMED = 10  # As many as Matplotlib has colours.
_MOST_COUNTS = 10  # So many numbers of four digits fit along an axis.


def plot(subject: object, *, x: str = "passes", ax: "Axes | None" = None) -> "Axes":
    """Draw the convergence of solves, a path of coefficients, or validation scores.

    A path names the strongest effects, which are the coefficients times their columns' standard
    deviations. A search that has a ``rule`` is drawn with the choices of both rules, and with the
    number of nonzero coefficients above.

    It needs Matplotlib, which Proxel's extra ``plot`` installs.

    Parameters
    ----------
    subject : object
        For convergence: a `Result`, a list or a dict of them, a fitted estimator, or what
        `compare` returned. For coefficients: what `solve_path`, `lasso_path` or `enet_path`
        returned. For validation scores: a fitted estimator such as `LassoCV`.
    x : {"passes", "time", "iterations"}, default="passes"
        What convergence is drawn against.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from proxel import minimize, plot
    >>> result = minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0], jac=True)
    >>> ax = plot(result, x="iterations", ax=Figure().subplots())
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('iterations', 'residual')
    """
    check_choice("x", x, ("passes", "time", "iterations"))
    if hasattr(subject, "validation_curves"):
        shares = getattr(subject, "fold_weights_", None)
        names, curves, chosen = subject.validation_curves()
        rules = {"best": "alpha_best_", "1se": "alpha_1se_"}
        marks = {
            rule: getattr(subject, name) for rule, name in rules.items() if hasattr(subject, name)
        }
        ax = _validation(_axes(ax), names, curves, chosen, marks, shares)
        if isinstance(path := getattr(subject, "path_", None), Path):
            _count_nonzeros(ax, path)
        return ax
    if isinstance(subject, Path):
        return _path(subject, "scale of the penalty", _axes(ax))
    if isinstance(subject, tuple) and len(subject) >= 3 and isinstance(subject[1], np.ndarray):
        return _path(Path(subject[0], subject[1].T), "alpha", _axes(ax))
    return _convergence(_labelled_results(subject), x, _axes(ax))


def require_matplotlib() -> None:
    if not importlib.util.find_spec("matplotlib"):
        raise ImportError("A plot needs Matplotlib: install proxel's extra 'plot'.")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _labelled_results(subject: object) -> list[tuple[str, Result]]:
    subject = subject.results if isinstance(subject, Comparison) else subject
    if isinstance(subject, Mapping):
        pairs = list(subject.items())
    else:
        pairs = [
            (None, each) for each in (subject if isinstance(subject, list | tuple) else [subject])
        ]
    pairs = [(label, getattr(each, "result_", each)) for label, each in pairs]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise ValueError(
            "plot draws results, comparisons, paths and fitted estimators; "
            f"got {type(subject).__name__}."
        )
    return [(result.solver if label is None else str(label), result) for label, result in pairs]


def _legend(ax: "Axes", lines: list["Line2D"], labels: list[str]) -> None:
    legend = ax.legend(lines, ["label"] * len(lines))
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)  # A user's label is not a formula.
    ax.grid(alpha=0.3)


def _convergence(results: list[tuple[str, Result]], x: str, ax: "Axes") -> "Axes":
    field, lines = "nit" if x == "iterations" else x, []
    for _, result in results:
        errors = np.maximum([record.error for record in result.history], 1e-17)
        lines += ax.plot([getattr(record, field) for record in result.history], errors, marker=".")
    has_gap = all(result.gap is not None for _, result in results)
    ax.set(
        yscale="log",
        xlabel="seconds" if x == "time" else x,
        ylabel="relative duality gap" if has_gap else "residual",
    )
    _legend(ax, lines, [label for label, _ in results])
    return ax


def _falling_log_axis(ax: "Axes", strengths: Array, label: str) -> None:
    least = strengths[strengths > 0].min(initial=HUGE)
    ax.set_xscale(
        *(["log"] if strengths.all() else ["symlog"]),
        **({} if strengths.all() else {"linthresh": least}),
    )
    ax.set_xlabel(label)
    ax.xaxis.set_inverted(label != "C")  # The penalty weakens towards the right.


def _path(path: Path, label: str, ax: "Axes") -> "Axes":
    strengths, names = path.scales, path.curve_names()
    curves = path.coefficients.reshape(len(strengths), -1)
    sizes = np.abs(curves).max(axis=0)
    if path.spreads is not None:
        sizes = sizes * path.spreads.repeat(len(sizes) // len(path.spreads))
    shown = np.argsort(-sizes)[: min(max(int(np.count_nonzero(sizes)), 1), _MOST_LINES)]
    lines = ax.plot(strengths, curves[:, shown], linewidth=1)
    for line in lines[_MOST_NAMED:]:
        line.set(color="0.8", zorder=1)
    _legend(ax, lines[:_MOST_NAMED], [printable(names[k])[:40] for k in shown[:_MOST_NAMED]])
    _falling_log_axis(ax, strengths, label)
    ax.set_ylabel(
        "coefficient" if len(shown) < _MOST_LINES else f"the {_MOST_LINES} strongest effects"
    )
    return ax


def _validation(
    ax: "Axes",
    names: tuple[str, str],
    curves: dict[float | None, tuple[Array, Array]],
    chosen: float,
    marks: dict[str, float],
    shares: Array | None,
) -> "Axes":
    """`curves` has the strengths and their scores in each fold, by `l1_ratio` or under None.

    `marks` has the strength that each rule chooses. `shares` are the weights of the folds, of which
    `curves` omits those with none.
    """
    lines = []
    for strengths, scores in curves.values():
        counted = np.full(len(scores), 1 / len(scores)) if shares is None else shares[shares > 0]
        mean, error = mean_and_error(scores.T, counted)
        lines += ax.plot(strengths, mean)
        ax.fill_between(
            strengths, mean - error, mean + error, alpha=0.2, color=lines[-1].get_color()
        )
    lines.append(ax.axvline(chosen, color="black", linestyle="--", linewidth=1))
    _falling_log_axis(ax, np.concatenate([strengths for strengths, _ in curves.values()]), names[0])
    ax.set_ylabel(f"{names[1]}, with its standard error", parse_math=False)
    labels = ["held-out rows" if ratio is None else f"l1_ratio = {ratio:g}" for ratio in curves]
    own = [rule for rule, strength in marks.items() if strength == chosen]
    labels.append(f"chosen: {chosen:.3g}" + (f" ({', '.join(own)})" if own else ""))
    for rule, strength in marks.items():
        if rule not in own:
            lines.append(ax.axvline(strength, color="0.4", linestyle=":", linewidth=1))
            labels.append(f"{rule}: {strength:.3g}")
    _legend(ax, lines, labels)
    return ax


def _count_nonzeros(ax: "Axes", path: Path) -> None:
    """Along the upper edge."""
    places = np.unique(np.linspace(0, len(path.scales) - 1, _MOST_COUNTS).round().astype(int))
    top = ax.secondary_xaxis("top")
    top.set_xticks(
        path.scales[places], [str(np.count_nonzero(path.coefficients[k])) for k in places]
    )
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel("nonzeros")
