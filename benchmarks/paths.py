"""Paths and cross-validation beside the peers: `python -m benchmarks.paths [NAME ...]`.

Accuracy is equal: each contender is timed at the loosest tolerance at which every point of its path
has a relative objective error of at most 1e-6. The objective is computed here, and the optimum is
the least that any run has found. Cross-validation uses the tolerance that the path needed.
A peer that takes five times as long as Proxel without getting there is not tried further.
"""

import sys
import warnings
from functools import partial
from importlib import import_module

import numpy as np
import scipy.sparse as sp
from joblib import Parallel, delayed
from sklearn import linear_model
from sklearn.model_selection import KFold, StratifiedKFold

import proxel
from benchmarks import datasets
from benchmarks.linear.workloads import Workload, leukemia_lasso, signs, wordnet_nouns
from benchmarks.timing import timed

TARGET, MANY = 1e-6, 100_000
SOLO = "proxel" in sys.argv


def loosest(name, fit, error, ladder, cap):
    """The first tolerance that reaches the target, and its seconds; or the first beyond `cap`."""
    for tol in ladder:
        seconds, outcome = timed(lambda tol=tol: fit(tol), budget=1.0)
        if error(outcome) <= TARGET or seconds > cap:
            break
    verdict = "" if error(outcome) <= TARGET else f", and still errs by {error(outcome):.0e}"
    print(f"  {name}: {seconds:.3g} s at tol={tol:g}{verdict}", flush=True)
    return tol, seconds


def peer_path(name, X, y, alphas, tol):
    if name == "celer":
        return import_module(name).celer_path(
            X, y, "lasso", alphas=alphas, tol=tol, max_iter=200, prune=True
        )[1]
    if name == "skglm":
        model = import_module(name).Lasso(tol=tol * alphas[0], fit_intercept=False, max_iter=200)
        return model.path(X, y, alphas)[1]
    return (proxel if name == "proxel" else linear_model).lasso_path(
        X, y, alphas=alphas, tol=tol, max_iter=MANY
    )[1]


def fold_errors(name, X, y, alphas, tol, train, test):
    rows = X[train] if sp.issparse(X) else np.asfortranarray(X[train])
    return ((X[test] @ peer_path(name, rows, y[train], alphas, tol) - y[test, None]) ** 2).mean(
        axis=0
    )


def cross_validate(name, X, y, alphas, tol, cv):
    """The chosen alpha. For celer and skglm, which have no working LassoCV, from their paths."""
    if name in ("proxel", "sklearn"):
        options = {"alphas": alphas, "cv": cv, "tol": tol, "max_iter": MANY, "fit_intercept": False}
        return (
            (proxel if name == "proxel" else linear_model)
            .LassoCV(n_jobs=2, **options)
            .fit(X, y)
            .alpha_
        )
    errors = Parallel(2)(
        delayed(fold_errors)(name, X, y, alphas, tol, *fold) for fold in cv.split(X)
    )
    alpha = alphas[np.mean(errors, axis=0).argmin()]
    peer_path(name, X, y, np.array([alphas[0], alpha]), tol)
    return alpha


def lasso(title, X, y, eps):
    largest = abs(X.T @ y).max() / len(y)
    alphas = np.geomspace(largest, eps * largest, 100)

    def objectives(coefs):
        return np.array(
            [
                Workload(X, y, "squared", l1=a).objective(w, 0)
                for a, w in zip(alphas, coefs.T, strict=True)
            ]
        )

    paths = {
        name: partial(peer_path, name, X, y, alphas)
        for name in ("proxel", "sklearn", "celer", "skglm")
    }
    optima = objectives(paths["proxel"](1e-10))
    print(f"{title}, 100 penalties down to {eps:g} of the largest")
    tolerances, seconds = {}, {}
    for name, path in list(paths.items())[: 1 if SOLO else None]:
        peer_path(name, X, y, alphas[:3], 1e-2)
        ladder = [1e-6] if name == "proxel" else 10.0 ** -np.arange(3, 11)
        tolerances[name], seconds[name] = loosest(
            name,
            path,
            lambda w: (objectives(w) / optima - 1).max(),
            ladder,
            5 * seconds.get("proxel", 0),
        )
    report(seconds)
    print(f"{title}, LassoCV with 5 folds")
    cv = KFold(5, shuffle=True, random_state=0)
    for name in list(tolerances):
        if name != "proxel" and seconds[name] > 2 * min(list(seconds.values())[1:]):
            del tolerances[name]  # Its path is not half as fast as another peer's.
    seconds = {}
    for name, tol in tolerances.items():
        cross_validate(name, X, y, alphas[:3], 1e-2, cv)
        seconds[name], alpha = timed(partial(cross_validate, name, X, y, alphas, tol, cv))
        print(f"  {name}: {seconds[name]:.3g} s, alpha {alpha:.4g}", flush=True)
    report(seconds)


def report(seconds):
    ours, *others = seconds.values()
    if others:
        print(f"  lead {min(others) / ours:.1f}")


def leukemia():
    genes = leukemia_lasso()
    lasso("leukemia", genes.X, genes.y, 1e-2)


def wordnet():
    X, y = wordnet_nouns()
    lasso("wordnet", sp.csc_matrix(X), y - y.mean(), 1e-2)


def logistic():
    genes, (pixels, labels) = leukemia_lasso(), datasets.fashion()
    tables = {
        "leukemia": (np.ascontiguousarray(genes.X), signs(genes.y > np.median(genes.y))),
        "wordnet": wordnet_nouns(),
        "fashion, 10,000 rows": (pixels[:10_000], signs(np.isin(labels[:10_000], (0, 2, 4, 6)))),
    }
    for title, (X, y) in tables.items():
        Cs = np.logspace(-4, 4, 10)
        folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y))
        options = dict(
            Cs=Cs,
            l1_ratios=(0,),
            scoring="neg_log_loss",
            use_legacy_attributes=False,
            n_jobs=2,
            max_iter=MANY,
        )

        def objectives(model, X=X[folds[0][0]], y=y[folds[0][0]], Cs=Cs):
            tasks = (Workload(X, y, "logistic", l2=1 / (C * len(y))) for C in Cs)
            return np.array(
                [
                    task.objective(x[0, :-1], x[0, -1])
                    for task, x in zip(tasks, model.coefs_paths_[0, 0], strict=True)
                ]
            )

        def fit(library, cv, X=X, y=y, options=options, **more):
            return library.LogisticRegressionCV(cv=cv, **options, **more).fit(X, y)

        optima = objectives(fit(proxel, folds[:1], tol=1e-10))
        print(f"{title}, LogisticRegressionCV with 10 values of C and 5 folds")

        def error(model, objectives=objectives, optima=optima):
            return (objectives(model) / optima - 1).max()

        seconds, one_fold = {}, {}
        for name in (
            ["proxel"]
            if SOLO
            else ["proxel", "newton-cholesky" if X.shape[1] < 2000 else "newton-cg", "lbfgs"]
        ):

            def run(tol, cv=folds[:1], fit=fit, name=name):
                library, solver = (proxel, "auto") if name == "proxel" else (linear_model, name)
                return fit(library, cv, solver=solver, tol=tol, refit=len(cv) > 1)

            ladder = 10.0 ** -np.arange(*((5, 7) if name == "proxel" else (7, 14)))
            tol, taken = loosest(
                f"{name}, one fold", run, error, ladder, min(one_fold.values(), default=np.inf)
            )
            if taken <= min(one_fold.values(), default=np.inf):  # Or another peer is faster.
                seconds[name] = timed(partial(run, tol, folds))[0]
                print(f"  {name}: {seconds[name]:.3g} s", flush=True)
            one_fold |= {} if name == "proxel" else {name: taken}
        report(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in leukemia, wordnet, logistic:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1 + SOLO:
            benchmark()
