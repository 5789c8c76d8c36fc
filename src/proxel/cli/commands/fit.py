"""`proxel fit`."""

import os
import time
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from proxel.api.names import check_solver
from proxel.arrays import Array
from proxel.cli.commands import cluster, summary
from proxel.cli.commands.objective import fit_arguments, loss_name, make_estimator, set_strength
from proxel.cli.commands.pictures import check_picture, draw
from proxel.cli.commands.scales import scale_notes
from proxel.cli.commands.shared import (
    columns_in_use,
    is_standard_output,
    print_notes,
    read_training_data,
    shows_progress,
)
from proxel.cli.commands.show import coefficient_table
from proxel.cli.commands.strength import Searched, choose_strength
from proxel.cli.reporting import NOT_CONVERGED, SUCCESS, check_output, print_json, say
from proxel.io.datasets import Dataset
from proxel.io.model_file import save
from proxel.runtime.clock import deadline_in, time_until

_LEADING = 10  # Coefficients in the summary.


def run(flags: SimpleNamespace) -> int:
    check_output(flags.output, flags.data)
    if is_standard_output(flags.output):
        raise ValueError("The model cannot share standard output with the summary. Name a file.")
    check_solver(flags.solver)
    summary.check_summary(flags)
    if flags.cv and (flags.alpha is not None or flags.penalty == "none"):
        raise ValueError(
            "--cv chooses the strength of a penalty: leave out --alpha and --penalty none."
        )
    for name in "rule", "relax", "plot":
        if getattr(flags, name) and not flags.cv:
            raise ValueError(f"--{name} needs --cv.")
    check_picture(flags.plot, flags.data)
    if (
        flags.plot
        and flags.output
        and os.path.realpath(flags.plot) == os.path.realpath(flags.output)
    ):
        raise ValueError("--plot and -o name the same file.")
    warnings.simplefilter("ignore", ConvergenceWarning)  # The summary and the exit code tell.
    is_distributed = cluster.is_wanted(flags)
    with cluster.connected(flags.scheduler):
        return _fit_and_save(flags, *read_training_data(flags, is_distributed))


def _fit_and_save(flags: SimpleNamespace, data: Dataset, notes: list[str]) -> int:
    if not flags.as_json:
        advice = "" if data.reason == "as asked" else " --task overrides that."
        say(f"Task: {_task(flags, data)} of {data.encoding['target']!r} ({data.reason}).{advice}")
    began = time.perf_counter()
    model, alpha, searched, later_notes = _fit(flags, data)
    print_notes(later_notes)
    outcome = _outcome(flags, model, alpha, data, time.perf_counter() - began)
    outcome["notes"] = notes + later_notes
    estimates = None
    if flags.summary and outcome["success"]:
        estimates = summary.summarise(flags, model, columns_in_use(data)[0], data)
        outcome["summary"] = summary.as_json(estimates)
    if searched:
        outcome |= {"rule": flags.rule or "best"} | searched.figures()
    if searched and not searched.is_complete:
        outcome |= {
            "success": False,
            "status": "max_time",
            "message": "--max-time ended the cross-validation early.",
        }
    # A model without a certificate never replaces one that may have it.
    is_written = flags.output is not None and (
        outcome["success"] or not os.path.exists(flags.output)
    )
    if is_written:
        save(model, flags.output)
    outcome["model"] = flags.output if is_written else None
    if searched and flags.plot:
        draw(flags.plot, [searched.search, searched.search.path_])
    if flags.as_json:
        print_json(outcome)
    else:
        table = coefficient_table(model, _LEADING) if estimates is None else str(estimates)
        _print_summary(outcome, table, flags.output)
    return SUCCESS if outcome["success"] else NOT_CONVERGED


def _task(flags: SimpleNamespace, data: Dataset) -> str:
    return "survival" if flags.loss == "cox" else data.task


def _fit(
    flags: SimpleNamespace, data: Dataset
) -> tuple[BaseEstimator, float | None, Searched | None, list[str]]:
    """The model, the strength of its penalty, any search, and notes."""
    model = make_estimator(flags, data.task).set_params(solver=flags.solver)
    (X, used), deadline = columns_in_use(data), deadline_in(flags.max_time)
    if flags.summary and used is not None:
        raise ValueError(f"--summary cannot list {data.X.shape[1]:,} features.")
    searched = choose_strength(flags, model, X, data) if flags.cv else None
    notes = list(searched.notes) if searched else []
    if searched:
        model.l1_ratio = searched.search.l1_ratio_
    alpha = set_strength(flags, model, data, searched.search.alpha_ if searched else None)
    if searched and flags.relax:  # No estimator of one strength gives a mixture of two fits.
        model = searched.search
    else:
        model.set_params(verbose=shows_progress(flags), max_time=time_until(deadline))
        model.fit(X, **fit_arguments(data))
    model.set_params(verbose=0, max_time=flags.max_time)
    if alpha and not flags.standardize:
        notes += scale_notes(model, X, data.encoding, used)
    if used is not None:
        _restore_columns(model, used, data.X.shape[1])
    model.encoding_ = data.encoding
    if features := data.encoding["features"]:
        model.feature_names_in_ = np.array([each["name"] for each in features], object)
        model.n_features_in_ = len(features)
    return model, alpha, searched, notes


def _restore_columns(model: BaseEstimator, used: Array, width: int) -> None:
    found = sp.csr_matrix(model.coef_)
    spread = sp.csr_matrix((found.data, used[found.indices], found.indptr), (found.shape[0], width))
    model.coef_, model.n_features_in_ = spread, width
    spreads = np.zeros(width, np.float32)  # They only rank the coefficients, and may be many.
    spreads[used] = vars(model)["_spreads"]
    vars(model)["_spreads"] = spreads


def _outcome(
    flags: SimpleNamespace, model: BaseEstimator, alpha: float | None, data: Dataset, seconds: float
) -> dict[str, Any]:
    result, coef = model.result_, model.coef_
    return {
        "success": result.success,
        "status": result.status.value,
        "message": result.message.replace("max_time", "--max-time").replace(
            "max_iter", "--max-iter"
        ),
        "task": _task(flags, data),
        "target": data.encoding["target"],
        "classes": model.classes_.tolist() if data.task == "classification" else None,
        "rows": data.X.shape[0],
        "features": data.X.shape[1],
        "loss": loss_name(flags, data.task),
        "penalty": None if flags.penalty == "none" else flags.penalty,
        "standardize": flags.standardize,
        "cv": flags.cv,
        "alpha": model.alpha if alpha is None else alpha,
        "solver": result.solver,
        "objective": result.fun,
        "gap": result.gap,
        "residual": result.residual,
        "iterations": result.nit,
        "rounds": result.details.get("rounds"),
        "seconds": seconds,
        "nonzeros": int(coef.nnz if sp.issparse(coef) else np.count_nonzero(coef)),
    }


def _held_out(outcome: dict[str, Any]) -> str:
    measure = "mean squared error" if outcome["loss"] == "squared" else "deviance"
    ours, null = (
        f"{-outcome[name]:.4g} (standard error {outcome[f'{name}_se']:.2g})"
        for name in ("cv_score", "null_score")
    )
    return f"{measure} {ours}; without features {null}"


def _print_summary(outcome: dict[str, Any], coefficients: str, output: str | None) -> None:
    penalty = (
        f"{outcome['penalty']} penalty of strength {outcome['alpha']:.4g}"
        if outcome["penalty"]
        else "no penalty"
    )
    lines = {
        "data": f"{outcome['rows']:,} rows, {outcome['features']:,} features"
        + (f", {len(outcome['classes'])} classes" if outcome["classes"] else ""),
        "model": f"{outcome['loss']} loss, {penalty}"
        + (f" from {outcome['cv']} folds" if outcome["cv"] else "")
        + "".join(
            f", {name} {outcome[name]:g}" for name in ("l1_ratio", "gamma") if name in outcome
        )
        + ", standardised" * outcome["standardize"],
        **({"held out": _held_out(outcome)} if outcome["cv"] else {}),
        "solver": f"{outcome['solver']}, {outcome['iterations']} iterations"
        + (f", {outcome['rounds']} rounds on Dask" if outcome["rounds"] else ""),
        "objective": f"{outcome['objective']:.10g}",
        "gap": f"none; the residual is {outcome['residual']:.2g}"
        if outcome["gap"] is None
        else f"{outcome['gap']:.2g}",
        "time": f"{outcome['seconds']:.3g} s",
        "nonzeros": f"{outcome['nonzeros']:,}",
    }
    for name, text in lines.items():
        say(f"  {name:10} {text}")
    say(f"\n{coefficients}\n")
    say(
        outcome["message"] if outcome["success"] else f"Not converged. {outcome['message']}",
        is_aside=not outcome["success"],
    )
    if outcome["model"]:
        say(f"Wrote {output}{'' if outcome['success'] else ', without a certificate'}.")
    else:
        say(
            "No model was written: -o names its file."
            if output is None
            else f"{output} is left as it was."
        )
