"""Flags that several commands share."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click
from click import Choice, FloatRange, IntRange, option

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _together(*flags: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: reduce(lambda wrapped, flag: flag(wrapped), reversed(flags), command)


def _delimiter(context: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
    if value is not None and (len(value := _DELIMITERS.get(value, value)) != 1 or value in '"\r\n'):
        raise click.BadParameter("give one character, or 'tab' or 'space'.")
    return value


def numbers(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> list[float] | None:
    try:
        return None if value is None else [float(each) for each in value.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers, separated by commas.") from None


def _ratios(
    context: click.Context, parameter: click.Parameter, value: str | None
) -> list[float] | None:
    ratios = numbers(context, parameter, value)
    return ratios and [FloatRange(0, 1).convert(each, parameter, context) for each in ratios]


def _name(context: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
    return value and value.replace("-", "_")


data_file = click.argument("data", type=click.Path(exists=True, allow_dash=True))
as_json = option("--json", "as_json", is_flag=True, help="Print the outcome as JSON.")

roles = _together(
    option("--target", metavar="COLUMN", help="The column to predict. LIBSVM files need none."),
    option(
        "--task",
        type=Choice(["regression", "classification"]),
        help="By default the target decides.",
    ),
    option("--weights", metavar="COLUMN", help="The column of the rows' weights."),
    option("--offset", metavar="COLUMN", help="A known term of the margin, such as log exposure."),
    option("--exposure", metavar="COLUMN", help="Its logarithm is an offset. Implies poisson."),
    option("--time", metavar="COLUMN", help="For a Cox model: the time until the event."),
    option(
        "--event",
        metavar="COLUMN[=VALUE]",
        help="For a Cox model: 1, or VALUE, if it was seen; otherwise the time is censored.",
    ),
    option("--entry", metavar="COLUMN", help="For a Cox model: when the row comes to be at risk."),
    option(
        "--strata",
        metavar="COLUMN",
        multiple=True,
        help="For a Cox model: groups with their own baselines. May be repeated.",
    ),
    option(
        "--ignore", metavar="COLUMN", multiple=True, help="Leave a column out. May be repeated."
    ),
    option(
        "--text",
        metavar="COLUMN",
        multiple=True,
        help="Read a column as categories. May be repeated.",
    ),
)

objective = _together(
    option(
        "--loss",
        callback=_name,
        help="squared (default), huber, binomial, poisson, gamma, tweedie, negative-binomial, "
        "quantile or epsilon-insensitive; logistic (default), squared-hinge, hinge or sigmoid; "
        "or cox.",
    ),
    option("--delta", type=float, help="Where the huber loss turns linear; by default 1."),
    option("--power", type=float, help="That of the tweedie loss; by default 1.5."),
    option("--theta", type=float, help="The size of the negative binomial; by default 1."),
    option("--quantile", type=float, help="That of the quantile loss; by default 0.5."),
    option("--epsilon", type=float, help="The error that costs nothing; by default 0.1."),
    option("--ties", type=Choice(["efron", "breslow"]), help="For a Cox model; by default efron."),
    option(
        "--penalty",
        help="l2 (default), l1, elasticnet, group, multitask, slope, mcp, scad or none.",
    ),
    option(
        "--unpenalised",
        "--unpenalized",
        metavar="COLUMN",
        multiple=True,
        help="Keep a column out of the penalty. May be repeated.",
    ),
    option("--standardize", is_flag=True, help="Penalise the columns alike, whatever their units."),
    option(
        "--alpha",
        "--strength",
        type=FloatRange(0),
        help="The penalty's strength beside the mean loss; by default 1 / rows.",
    ),
    option(
        "--l1-ratio",
        callback=_ratios,
        metavar="SHARE",
        help="That of l1 in elasticnet; by default 0.5. --cv chooses from a list such as 0.5,1.",
    ),
    option("--positive", is_flag=True, help="Keep the coefficients nonnegative."),
    option("--intercept/--no-intercept", default=True, help="Whether to fit one; by default yes."),
)

summary = _together(
    option("--summary", is_flag=True, help="Fit no penalty, and print errors and p-values."),
    option("--robust", is_flag=True, help="With --summary: sandwich errors."),
    option("--cluster", metavar="COLUMN", help="With --summary: errors for these groups of rows."),
    option(
        "--level",
        type=FloatRange(0, 1, min_open=True, max_open=True),
        help="With --summary: the intervals' confidence; by default 0.95.",
    ),
)

budget = _together(
    option(
        "--tol",
        type=FloatRange(0),
        default=1e-6,
        show_default=True,
        help="The relative duality gap to reach.",
    ),
    option(
        "--max-time",
        "--time-limit",
        type=FloatRange(0),
        metavar="SECONDS",
        help="A limit on the solver's time.",
    ),
    option("--max-iter", type=IntRange(0), help="A limit on its iterations."),
    option(
        "--seed", type=IntRange(0), default=0, help="For solvers and folds that draw at random."
    ),
    option("--progress/--no-progress", default=None, help="By default shown on a terminal."),
)

reading = _together(
    option(
        "--missing",
        type=Choice(["error", "drop", "fill"]),
        default="error",
        show_default=True,
        help="What to do with a missing or unreadable value.",
    ),
    option(
        "--format",
        type=Choice(["csv", "libsvm", "parquet", "feather", "npz", "xlsx", "arff"]),
        help="By default detected, as are the next six.",
    ),
    option("--sheet", help="The name or number of a workbook's sheet."),
    option("--encoding", help="Such as utf-8 or cp1251."),
    option("--delimiter", callback=_delimiter, help="One character, or 'tab' or 'space'."),
    option("--decimal", type=Choice([".", ","]), help="The decimal mark."),
    option("--date-order", type=Choice(["dmy", "mdy", "ymd"]), help="How to read 01/02/03."),
    option("--skip-rows", type=IntRange(0), help="How many lines stand above the table."),
    option("--no-header", is_flag=True, help="The columns have no names: call them 1, 2, ..."),
)
