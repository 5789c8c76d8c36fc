"""Peers with interfaces of their own: glmnet (R), adelie and glum.

Each gets the data in the layout that it prefers, and that conversion is not timed. glmnet and
adelie are built for paths, so they reach the penalty through `steps` stronger ones.

adelie needs NumPy 1, so `python -m benchmarks.specialists` installs it in an environment apart.
"""

import functools
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from benchmarks.datasets import CACHE

ADELIE_HOME = CACHE / "adelie"

GLMNET = """
suppressMessages(library(glmnet))
a <- commandArgs(TRUE); setwd(a[1]); n <- as.integer(a[2]); d <- as.integer(a[3])
get <- function(name, type = "double")
  readBin(name, type, file.size(name) / (4 + 4 * (type == "double")))
X <- if (file.exists("p")) new("dgCMatrix", i = get("i", "integer"), p = get("p", "integer"),
                               x = get("x"), Dim = c(n, d)) else matrix(get("x"), n, d)
y <- if (a[4] == "gaussian") get("y") else factor(get("y"))
penalties <- get("penalties")
glmnet.control(fdev = 0, devmax = 1, pmin = 1e-14)
input <- file("stdin", "r")
cat("ready\n"); flush(stdout())
while (length(line <- readLines(input, 1))) {
  start <- Sys.time()
  fit <- glmnet(X, y, a[4], alpha = as.numeric(a[5]), lambda = penalties, standardize = FALSE,
                intercept = a[6] == "True", thresh = as.numeric(line), maxit = 1e7,
                type.gaussian = if (d < 1000 && n > d) "covariance" else "naive")
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  found <- coef(fit); if (!is.list(found)) found <- list(found)
  writeBin(as.vector(do.call(rbind, lapply(found, as.matrix))), "coef")
  cat(seconds, "\\n"); flush(stdout())
}
"""

ADELIE = """
import os, sys, time, adelie, numpy as np, scipy.sparse as sp
os.chdir(sys.argv[1]); n, d = map(int, sys.argv[2:4]); family = sys.argv[4]
y, penalties = np.fromfile("y"), np.fromfile("penalties")
if os.path.exists("counts"):
    packed = adelie.io.snp_unphased("packed")
    packed.write(np.fromfile("counts", "i1").reshape((n, d), order="F"))
    X = adelie.matrix.snp_unphased(packed, n_threads=2)
elif os.path.exists("p"):
    X = sp.csc_matrix((np.fromfile("x"), np.fromfile("i", "i4"), np.fromfile("p", "i4")), (n, d))
    X = adelie.matrix.sparse(X)
else:
    X = np.fromfile("x").reshape((n, d), order="F")
    X = adelie.matrix.dense(X, n_threads=2 if n > 10_000 else 1)
print("ready", flush=True)
for line in sys.stdin:
    start = time.perf_counter()
    glm = adelie.glm.gaussian(y) if family == "gaussian" else adelie.glm.binomial(1.0 * (y > 0))
    fit = adelie.grpnet(X, glm, alpha=float(sys.argv[5]), lmda_path=penalties, tol=float(line),
                        irls_tol=float(line), intercept=sys.argv[6] == "True", early_exit=False,
                        max_iters=10**7, progress_bar=False)
    seconds = time.perf_counter() - start
    np.column_stack([fit.intercepts, fit.betas.toarray()]).tofile("coef")
    print(seconds, flush=True)
"""


@functools.cache
def is_installed(library):
    """Says so, once, if it is not."""
    if library == "glmnet":
        command, remedy = ["Rscript", "-e", "library(glmnet)"], "apt-get install r-cran-glmnet"
        found = (
            shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
        )
    elif library == "adelie":
        found, remedy = (ADELIE_HOME / "ready").exists(), "python -m benchmarks.specialists"
    else:
        found, remedy = find_spec(library), f"pip install {library}"
    if not found:
        print(f"Skipping {library}, which is not installed: {remedy}", flush=True)
    return bool(found)


def install_adelie():
    if not (ADELIE_HOME / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", ADELIE_HOME], check=True)
        subprocess.run(
            [ADELIE_HOME / "bin/python", "-m", "pip", "-q", "install", "adelie"], check=True
        )
        (ADELIE_HOME / "ready").touch()


def largest_l1(w):
    """The least l1 strength at which every coefficient is zero."""
    y = (
        np.eye(w.y.max() + 1)[w.y]
        if w.loss == "multinomial"
        else w.y / (2 if w.loss == "logistic" else 1)
    )
    centred = y - y.mean(axis=0)
    if w.X.dtype.kind == "f":
        return abs(w.X.T @ centred).max() / len(y)
    # A product with all of a compact matrix would copy it in floats.
    firsts = range(0, w.X.shape[1], 500)
    return max(abs(w.X[:, j : j + 500].T @ centred).max() for j in firsts) / len(y)


def strengths(w, least, steps):
    return np.geomspace(least, max(largest_l1(w), 2 * least), steps)[::-1]


def in_own_process(command, w, steps, ridge_unit=1.0, is_packed=False):
    where = Path(tempfile.mkdtemp())  # Inside the folder that `isolation` removes.
    if is_packed:
        np.ascontiguousarray(w.X.T, "i1").tofile(where / "counts")
    elif sp.issparse(w.X):
        X = sp.csc_matrix(w.X)
        X.data.tofile(where / "x")
        X.indices.astype("i4").tofile(where / "i")
        X.indptr.astype("i4").tofile(where / "p")
    else:
        np.ascontiguousarray(w.X.T, float).tofile(where / "x")
    w.y.astype(float).tofile(where / "y")
    strength = w.l1 + w.l2 * ridge_unit
    strengths(w, strength, steps).tofile(where / "penalties")
    family = {"squared": "gaussian", "logistic": "binomial", "multinomial": "multinomial"}[w.loss]
    arguments = [where, *w.X.shape, family, w.l1 / strength, w.intercept]
    peer = subprocess.Popen(
        [*command, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )

    if not peer.stdout.readline():
        raise RuntimeError(f"{command[0]} ended before it had read the data.")

    def fit(tol):
        print(tol * 1e-3, file=peer.stdin, flush=True)  # Their tolerances bound squared steps.
        seconds = float(peer.stdout.readline())
        classes = w.y.max() + 1 if w.loss == "multinomial" else 1
        path = np.fromfile(where / "coef").reshape(-1, classes, w.X.shape[1] + 1)
        return SimpleNamespace(
            coef_=path[-1, :, 1:], intercept_=path[-1, :, 0], path=path, seconds=seconds
        )

    return lambda tol: SimpleNamespace(fit=lambda X, y: fit(tol))


def glmnet(w, steps):
    # For the squared loss glmnet rescales y, and with it the ridge term.
    unit = (w.y.std() if w.intercept else np.sqrt(np.mean(w.y**2))) if w.loss == "squared" else 1.0
    script = Path(tempfile.mkdtemp()) / "fit.R"
    script.write_text(GLMNET)
    return in_own_process(["Rscript", script], w, steps, unit)


def adelie(w, steps):
    return in_own_process([ADELIE_HOME / "bin/python", "-c", ADELIE], w, steps)


def adelie_packed(w, steps):
    """For genotypes, which are counts of 0, 1 or 2."""
    return in_own_process([ADELIE_HOME / "bin/python", "-c", ADELIE], w, steps, is_packed=True)


def glum(w):
    from glum import GeneralizedLinearRegressor

    X = sp.csc_matrix(w.X) if sp.issparse(w.X) else np.asfortranarray(w.X)
    y, family = (w.y, "normal") if w.loss == "squared" else (1.0 * (w.y > 0), "binomial")
    alpha = w.l1 + w.l2
    common = dict(family=family, l1_ratio=w.l1 / alpha, fit_intercept=w.intercept, max_iter=1000)

    def make(tol):
        model = GeneralizedLinearRegressor(alpha=alpha, gradient_tol=tol, **common)
        return SimpleNamespace(fit=lambda *_: model.fit(X, y))

    return make


if __name__ == "__main__":
    install_adelie()
