"""Paths and cross-validation beside the peers: `python -m benchmarks.paths [NAME ...]`.

Accuracy is equal: each contender is timed at the loosest tolerance at which every point of its path
has a relative objective error of at most 1e-6. The objective is computed here, and the optimum is
the least that any run has found. Cross-validation uses the tolerance that the path needed.
"""

import sys
import warnings

import numpy as np
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.model_selection import KFold, StratifiedKFold

import proxel
from benchmarks import datasets
from benchmarks.linear.workloads import Workload, leukemia_lasso, signs, wordnet_nouns
from benchmarks.timing import timed

TARGET, MANY = 1e-6, 100_000
SOLO = "proxel" in sys.argv


def loosest(name, fit, error, ladder):
    """The first tolerance that reaches the target, and its seconds."""
    for tol in ladder:
        seconds, outcome = timed(lambda tol=tol: fit(tol), budget=1.0)
        if error(outcome) <= TARGET:
            print(f"  {name}: {seconds:.3g} s at tol={tol:g}", flush=True)
            return tol, seconds
    print(f"  {name}: misses the target after {seconds:.3g} s", flush=True)
    return tol, seconds


def lasso(title, X, y, eps):
    import celer
    import skglm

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
        "proxel": lambda tol, a=alphas: proxel.lasso_path(X, y, alphas=a, tol=tol)[1],
        "sklearn": lambda tol, a=alphas: linear_model.lasso_path(
            X, y, alphas=a, tol=tol, max_iter=MANY
        )[1],
        "celer": lambda tol, a=alphas: celer.celer_path(
            X, y, "lasso", alphas=a, tol=tol, max_iter=200, prune=True
        )[1],
        "skglm": lambda tol, a=alphas: skglm.Lasso(
            tol=tol * largest, fit_intercept=False, max_iter=200
        ).path(X, y, a)[1],
    }
    optima = objectives(paths["proxel"](1e-10))
    print(f"{title}, 100 penalties down to {eps:g} of the largest")
    tolerances, seconds = {}, {}
    for name, path in list(paths.items())[: 1 if SOLO else None]:
        path(1e-2, alphas[:3])
        ladder = [1e-6] if name == "proxel" else 10.0 ** -np.arange(3, 11)
        tolerances[name], seconds[name] = loosest(
            name, path, lambda w: (objectives(w) / optima - 1).max(), ladder
        )
    report(seconds)
    print(f"{title}, LassoCV with 5 folds")
    options = {
        "alphas": alphas,
        "cv": KFold(5, shuffle=True, random_state=0),
        "n_jobs": 2,
        "max_iter": MANY,
    }
    seconds = {}
    for name, library in [("proxel", proxel), ("sklearn", linear_model), ("celer", celer)][
        : 1 if SOLO else None
    ]:
        model = library.LassoCV(tol=tolerances[name], **options)
        seconds[name], _ = timed(lambda model=model: model.fit(X, y))
        print(f"  {name}: {seconds[name]:.3g} s, alpha {model.alpha_:.4g}", flush=True)
    report(seconds)


def report(seconds):
    ours = seconds.pop("proxel")
    if seconds:
        print(f"  lead {min(seconds.values()) / ours:.1f}")


def leukemia():
    genes = leukemia_lasso()
    lasso("leukemia", genes.X, genes.y, 1e-3)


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
        Cs, folds = (
            np.logspace(-4, 4, 10),
            list(StratifiedKFold(5, shuffle=True, random_state=0).split(X, y)),
        )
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
        seconds = {"proxel": timed(lambda fit=fit, folds=folds: fit(proxel, folds))[0]}
        print(f"  proxel: {seconds['proxel']:.3g} s", flush=True)
        for solver in (
            [] if SOLO else ["lbfgs", "newton-cg"] + ["newton-cholesky"] * (X.shape[1] < 2000)
        ):
            for tol in 10.0 ** -np.arange(7, 14):  # The first fold shows which tolerance is needed.
                if (
                    objectives(fit(linear_model, folds[:1], solver=solver, tol=tol, refit=False))
                    / optima
                    - 1
                ).max() <= TARGET:
                    seconds[solver] = timed(
                        lambda f=fit, cv=folds, s=solver, t=tol: f(
                            linear_model, cv, solver=s, tol=t
                        )
                    )[0]
                    print(f"  {solver}: {seconds[solver]:.3g} s at tol={tol:g}", flush=True)
                    break
        report(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for benchmark in leukemia, wordnet, logistic:
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1 + SOLO:
            benchmark()
