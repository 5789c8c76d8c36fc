"""Five of 500 features matter. The Lasso finds them among others; the MCP finds only them."""

import numpy as np

import proxel

rng = np.random.default_rng(0)
X = rng.normal(size=(100, 500))
y = X[:, :5] @ [3, -2, 2, 1.5, -1] + 0.5 * rng.normal(size=100)

for model in proxel.LassoCV(), proxel.MCPRegression(alpha=0.2):
    model.fit(X, y)
    print(f"{type(model).__name__}: {np.count_nonzero(model.coef_)} features in use")
    print(f"  the true ones: {model.coef_[:5].round(2)}. {model.result_.message}")
