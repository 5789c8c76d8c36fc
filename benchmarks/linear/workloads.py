"""The problems that speed is measured on, and their objective in plain NumPy."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits

from benchmarks import datasets


@dataclass
class Workload:
    """mean loss(Xw + b, y) + l1 |w|_1 + l2/2 |w|^2; the intercept b is never penalised."""

    X: object
    y: np.ndarray
    loss: str  # "squared", "logistic" (y is -1 or 1) or "multinomial" (y is 0..K-1)
    l1: float = 0.0
    l2: float = 0.0
    intercept: bool = False

    def objective(self, coef, intercept):
        w = np.asarray(coef, float)
        if self.loss == "multinomial":
            z = self.X @ w.T + intercept
            losses = logsumexp(z, axis=1) - z[np.arange(len(z)), self.y]
        else:
            z = self.X @ w.ravel() + intercept
            losses = (
                (z - self.y) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, -self.y * z)
            )
        return float(losses.mean() + self.l1 * abs(w).sum() + self.l2 / 2 * (w**2).sum())


def signs(mask):
    return np.where(mask, 1.0, -1.0)


def per_sample(X, y, loss, l1=0.0, l2=0.0, intercept=False):
    """A workload whose penalties are given in units of 1/n, as in Lin's thesis."""
    return Workload(X, y, loss, l1 / len(y), l2 / len(y), intercept)


def fashion_unit_rows():
    X, labels = datasets.fashion()
    return X / np.linalg.norm(X, axis=1, keepdims=True), signs(np.isin(labels, (0, 2, 4, 6)))


def wordnet_nouns():
    X, labels = datasets.wordnet()
    return X, signs((labels >= 3) & (labels <= 28))


def shuttle_raw():
    X, labels = datasets.uci("r-cran-mlbench", "Shuttle", "Class")
    return per_sample(
        X, signs(labels == np.bincount(labels).argmax()), "logistic", l2=1, intercept=True
    )


def letter_multinomial():
    X, labels = datasets.uci("r-cran-mlbench", "LetterRecognition", "lettr")
    return per_sample(X, labels, "multinomial", l2=1, intercept=True)


def fashion_multinomial():
    return per_sample(*datasets.fashion(), "multinomial", l2=10, intercept=True)


def leukemia_lasso():
    genes = datasets.leukemia()
    genes = (genes - genes.mean(0)) / genes.std(0)
    X, y = np.asfortranarray(genes[:, 1:]), genes[:, 0].copy()
    return Workload(X, y, "squared", l1=abs(X.T @ y).max() / len(y) / 100, intercept=True)


def leukemia_logistic(**penalty):
    """Whether the first gene is above its median, from the others."""
    lasso = leukemia_lasso()
    labels = signs(lasso.y > np.median(lasso.y))
    return per_sample(np.ascontiguousarray(lasso.X), labels, "logistic", intercept=True, **penalty)


def cancer_raw():
    X, labels = load_breast_cancer(return_X_y=True)
    return per_sample(X, signs(labels), "logistic", l2=1, intercept=True)


def dna_l1_logistic():
    X, labels = datasets.uci("r-cran-mlbench", "DNA", "Class")
    return per_sample(sp.csr_matrix(X), signs(labels == 2), "logistic", l1=1, intercept=True)


def verbs_multinomial(**penalty):
    """The 15 topics of WordNet's verbs."""
    X, labels = datasets.wordnet()
    verbs = (labels >= 29) & (labels <= 43)
    X = X[verbs]
    return per_sample(
        X[:, X.getnnz(axis=0) > 0], labels[verbs] - 29, "multinomial", intercept=True, **penalty
    )


def fashion_pixel_lasso():
    """One pixel of 5,000 images from the others."""
    X = datasets.fashion()[0][:5000]
    return Workload(np.delete(X, 400, axis=1), X[:, 400].copy(), "squared", l1=1e-4, intercept=True)


def plain(data, loss, **penalty):
    return per_sample(*data, loss, intercept=True, **penalty)


WORKLOADS = {
    "fashion-logistic": lambda: per_sample(*fashion_unit_rows(), "logistic", l2=0.01),
    "fashion-enet": lambda: per_sample(*fashion_unit_rows(), "squared", l1=1, l2=0.01),
    "fashion-l1-logistic": lambda: per_sample(
        *fashion_unit_rows(), "logistic", l1=1, intercept=True
    ),
    "fashion-multinomial": fashion_multinomial,
    "wordnet-logistic": lambda: per_sample(*wordnet_nouns(), "logistic", l2=0.01),
    "wordnet-enet": lambda: per_sample(*wordnet_nouns(), "squared", l1=1, l2=0.01),
    "wordnet-l1-logistic": lambda: per_sample(*wordnet_nouns(), "logistic", l1=1, intercept=True),
    "shuttle-raw": shuttle_raw,
    "letter-multinomial": letter_multinomial,
    "leukemia-lasso": leukemia_lasso,
    "cancer-raw": cancer_raw,
    "diabetes-lasso": lambda: plain(load_diabetes(return_X_y=True), "squared", l1=4),
    "digits-multinomial": lambda: plain(load_digits(return_X_y=True), "multinomial", l2=10),
    "satellite-multinomial": lambda: plain(
        datasets.uci("r-cran-mlbench", "Satellite", "classes"), "multinomial", l2=1
    ),
    "dna-l1-logistic": dna_l1_logistic,
    "leukemia-logistic": lambda: leukemia_logistic(l2=1),
    "leukemia-l1-logistic": lambda: leukemia_logistic(l1=1),
    "pixel-lasso": fashion_pixel_lasso,
    "wordnet-default": lambda: plain(wordnet_nouns(), "logistic", l2=1),
    "verbs-multinomial": lambda: verbs_multinomial(l2=0.1),
}
