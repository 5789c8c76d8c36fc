"""Each library's estimator for a workload, as a function of its tolerance."""

from functools import partial
from importlib import import_module

from benchmarks import specialists

MANY = 100_000


def sklearn_style(module, w, **options):
    """scikit-learn's constructors; proxel takes the same arguments."""
    models, alpha = import_module(module), w.l1 + w.l2
    common = dict(l1_ratio=w.l1 / alpha, fit_intercept=w.intercept, **options)
    if w.loss == "squared":
        return lambda tol: models.ElasticNet(alpha=alpha, tol=tol, **common)
    return lambda tol: models.LogisticRegression(C=1 / (alpha * len(w.y)), tol=tol, **common)


def sklearn(w, **options):
    return sklearn_style("sklearn.linear_model", w, max_iter=MANY, **options)


def cyanure(w, solver):
    from cyanure.estimators import Classifier, Regression

    if w.l1 and w.l2:
        penalty = dict(penalty="elasticnet", lambda_1=w.l1, lambda_2=w.l2)
    else:
        penalty = dict(penalty="l1" if w.l1 else "l2", lambda_1=w.l1 + w.l2)
    loss = "multiclass-logistic" if w.loss == "multinomial" else w.loss
    model = Regression if w.loss == "squared" else partial(Classifier, loss=loss)
    common = dict(
        fit_intercept=w.intercept, solver=solver, max_iter=5000, verbose=False, n_threads=2
    )
    return lambda tol: model(tol=tol, duality_gap_interval=5, **penalty, **common)


def skglm(w):
    import skglm

    alpha = w.l1 + w.l2
    model = skglm.ElasticNet if w.loss == "squared" else skglm.SparseLogisticRegression
    common = dict(l1_ratio=w.l1 / alpha, fit_intercept=w.intercept, max_iter=200)
    return lambda tol: model(alpha=alpha, tol=tol, **common)


def celer(w):
    import celer

    alpha = w.l1 + w.l2
    return lambda tol: celer.ElasticNet(
        alpha, l1_ratio=w.l1 / alpha, tol=tol, fit_intercept=w.intercept
    )


def peers(w):
    """Name -> factory, for every peer that solves exactly this objective."""
    found = {}
    if w.loss == "squared":
        if w.X.shape[1] <= 2000:
            found["sklearn-gram"] = lambda: sklearn(w, precompute=True)
        found["celer"] = lambda: celer(w)
        found["sklearn-cd"] = lambda: sklearn(w)
    elif w.l1:
        # A large intercept_scaling makes liblinear's penalty on the intercept negligible.
        found["liblinear"] = lambda: sklearn(w, solver="liblinear", intercept_scaling=100)
    else:
        solvers = ["newton-cholesky"] * (w.X.shape[1] <= 2000) + ["newton-cg", "lbfgs"]
        for solver in solvers:
            found[f"sklearn-{solver}"] = lambda solver=solver: sklearn(w, solver=solver)
        if w.loss == "logistic" and not w.intercept:
            found["liblinear"] = lambda: sklearn(w, solver="liblinear")
            found["liblinear-dual"] = lambda: sklearn(w, solver="liblinear", dual=True)
    found["cyanure"] = lambda: cyanure(w, "auto")
    if w.l1 and w.loss != "multinomial":
        found["skglm"] = lambda: skglm(w)
    # The slowest come last, when there is a time to stop them at.
    for steps in (1, 20) if w.l1 else (1,):
        found[f"glmnet-{steps}"] = partial(specialists.glmnet, w, steps)
        if w.loss != "multinomial":
            found[f"adelie-{steps}"] = partial(specialists.adelie, w, steps)
    if w.loss != "multinomial" and w.X.shape[1] <= 2000:
        found["glum"] = lambda: specialists.glum(w)
    if w.l1 and w.loss != "squared":
        found["sklearn-saga"] = lambda: sklearn(w, solver="saga")
    return found


def is_installed(name):
    library = name.partition(":")[0].partition("-")[0]
    return library in ("proxel", "liblinear") or specialists.is_installed(library)


def factory(name, w):
    """`proxel`, `proxel:SOLVER`, `proxel-default` (its own tolerance) or a peer's name."""
    if name == "proxel-default":
        return lambda _: sklearn_style("proxel", w)(1e-6)
    library, _, solver = name.partition(":")
    if library == "proxel":
        return sklearn_style("proxel", w, solver=solver or "auto")
    return peers(w)[name]()
