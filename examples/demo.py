"""Plain and accelerated solvers on data that scikit-learn ships."""

import numpy as np
from sklearn.datasets import load_diabetes, load_digits

import proxel
from proxel import losses, penalties

print("The first run compiles kernels, which takes about half a minute.")

print("\nOdd against even digits: logistic loss, l2 penalty")
X, digits = load_digits(return_X_y=True)
X /= np.linalg.norm(X, axis=1, keepdims=True)
problem = proxel.LinearProblem(X, digits % 2, losses.Logistic(), penalties.L2(1e-3 / len(X)))
names = ["miso", "catalyst-miso", "qning-miso", "svrg", "catalyst-svrg", "qning-svrg", "auto"]
print(proxel.compare(problem, names))

print("\nDiabetes progression: squared loss, l1 penalty, intercept")
X, y = load_diabetes(return_X_y=True)
problem = proxel.LinearProblem(X, y, losses.Squared(), penalties.L1(0.01), fit_intercept=True)
print(proxel.compare(problem, ["ista", "fista", "catalyst-ista", "qning-ista", "cd", "auto"]))
