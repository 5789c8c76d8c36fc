"""A certified fit, and a slow solver accelerated, on data that scikit-learn ships."""

from sklearn.datasets import load_breast_cancer, load_diabetes

import proxel
from proxel import losses, penalties

print("Breast cancer, with unscaled columns: an elastic-net logistic regression")
X, y = load_breast_cancer(return_X_y=True)
model = proxel.LogisticRegression(C=100, l1_ratio=0.5).fit(X, y)
print(model.result_.message)
print(model.result_.details["plan"])

print("\nDiabetes: a Lasso by at most 300 proximal gradient steps, plain and accelerated")
X, y = load_diabetes(return_X_y=True)
problem = proxel.LinearProblem(X, y, losses.Squared(), penalties.L1(0.01), fit_intercept=True)
print(f"{'solver':14}{'passes':>7}{'objective':>12}{'error at most':>15}  certified")
for solver in ["ista", "catalyst-ista", "qning-ista", "auto"]:
    result = proxel.solve(problem, solver, max_iter=300)
    print(f"{solver:14}{result.passes:7.0f}{result.fun:12.4f}{result.gap:15.1e}  {result.success}")
