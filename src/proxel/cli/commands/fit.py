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
from proxel.cli.commands import cluster
from proxel.cli.commands.shared import (
    columns_in_use,
    make_estimator,
    read_training_data,
    shows_progress,
)
from proxel.cli.commands.strength import choose_strength
from proxel.cli.reporting import NOT_CONVERGED, SUCCESS, check_output, print_json, say
from proxel.io.datasets import Dataset
from proxel.io.model_file import save
from proxel.runtime.clock import deadline_in, time_until


def run(flags: SimpleNamespace) -> int:
    check_output(flags.output, flags.data)
    check_solver(flags.solver)
    if flags.cv and (flags.alpha is not None or flags.penalty == "none"):
        raise ValueError(
            "--cv chooses the strength of a penalty: leave out --alpha and --penalty none."
        )
    warnings.simplefilter("ignore", ConvergenceWarning)  # The summary and the exit code tell.
    is_distributed = cluster.is_wanted(flags)
    with cluster.connected(flags.scheduler):
        return _fit_and_save(flags, *read_training_data(flags, is_distributed))


def _fit_and_save(flags: SimpleNamespace, data: Dataset, notes: list[str]) -> int:
    if not flags.as_json:
        advice = "" if data.reason == "as asked" else " --task overrides that."
        say(f"Task: {data.task} of {data.encoding['target']!r} ({data.reason}).{advice}")
    began = time.perf_counter()
    model, is_searched = _fit(flags, data)
    outcome = _outcome(model, data, time.perf_counter() - began) | {"cv": flags.cv, "notes": notes}
    if not is_searched:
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
    if flags.as_json:
        print_json(outcome)
    else:
        _print_summary(outcome, flags.output)
    return SUCCESS if outcome["success"] else NOT_CONVERGED


def _fit(flags: SimpleNamespace, data: Dataset) -> tuple[BaseEstimator, bool]:
    model = make_estimator(flags, data.task).set_params(solver=flags.solver)
    X, used = columns_in_use(data)
    search_ends, deadline = deadline_in(flags.max_time, 0.8), deadline_in(flags.max_time)
    is_searched = True
    if flags.cv:
        model.alpha, is_searched = choose_strength(
            model, X, data.y, data.weights, flags.cv, search_ends, shows_progress(flags)
        )
    elif flags.alpha is None and model.penalty:
        model.alpha = 1 / (
            float(X.shape[0] if flags.weights is None else data.weights.sum()) or 1.0
        )
    model.set_params(verbose=shows_progress(flags), max_time=time_until(deadline))
    model.fit(X, data.y, data.weights).set_params(verbose=0, max_time=flags.max_time)
    if used is not None:
        _restore_columns(model, used, data.X.shape[1])
    model.encoding_ = data.encoding
    return model, is_searched


def _restore_columns(model: BaseEstimator, used: Array, width: int) -> None:
    found = sp.csr_matrix(model.coef_)
    spread = sp.csr_matrix((found.data, used[found.indices], found.indptr), (found.shape[0], width))
    model.coef_, model.n_features_in_ = spread, width


def _outcome(model: BaseEstimator, data: Dataset, seconds: float) -> dict[str, Any]:
    result, coef = model.result_, model.coef_
    return {
        "success": result.success,
        "status": result.status.value,
        "message": result.message.replace("max_time", "--max-time").replace(
            "max_iter", "--max-iter"
        ),
        "task": data.task,
        "target": data.encoding["target"],
        "classes": model.classes_.tolist() if data.task == "classification" else None,
        "rows": data.X.shape[0],
        "features": model.n_features_in_,
        "loss": model.loss,
        "penalty": model.penalty,
        "alpha": model.alpha,
        "solver": result.solver,
        "objective": result.fun,
        "gap": result.gap,
        "residual": result.residual,
        "iterations": result.nit,
        "rounds": result.details.get("rounds"),
        "seconds": seconds,
        "nonzeros": int(coef.nnz if sp.issparse(coef) else np.count_nonzero(coef)),
    }


def _print_summary(outcome: dict[str, Any], output: str | None) -> None:
    penalty = (
        f"{outcome['penalty']} penalty of strength {outcome['alpha']:.4g}"
        if outcome["penalty"]
        else "no penalty"
    )
    lines = {
        "data": f"{outcome['rows']:,} rows, {outcome['features']:,} features"
        + (f", {len(outcome['classes'])} classes" if outcome["classes"] else ""),
        "model": f"{outcome['loss']} loss, {penalty}"
        + (f" from {outcome['cv']} folds" if outcome["cv"] else ""),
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
