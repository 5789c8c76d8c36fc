"""Wide elastic nets under weak penalties: `python -m benchmarks.saturation [ROWS ...]`.

Such a model uses about one coefficient for each row, or far more if its l2 term is firm. The limits
in `proxel/engine/sizes.py` come from these cases.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.timing import timed
from proxel import LinearProblem, losses, penalties, solve, solve_path

COLUMNS = 6000
ROWS = 150, 600, 1400
L1_RATIOS = 1.0, 0.1, 0.01
SHARE = 1e-3  # Of the strength at which the first coefficient enters, as at the end of a path.


def drawn(rows):
    """Five factors explain 30% of each column's variance, and 100 columns make the target."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(rows, 5)) @ rng.normal(size=(5, COLUMNS))
    X = np.sqrt(0.7) * rng.normal(size=(rows, COLUMNS)) + np.sqrt(0.3 / 5) * factors
    y = X[:, :100] @ rng.normal(size=100)
    return X, y / y.std() + 0.3 * rng.normal(size=rows)


def run(X, y, loss, ratio):
    def problem(strength):
        penalty = penalties.ElasticNet(ratio * strength, (1 - ratio) * strength)
        return LinearProblem(X, y, loss, penalty, fit_intercept=True)

    strength = SHARE * solve_path(problem(1.0), 1).scales[0]
    seconds, result = timed(partial(solve, problem(strength), max_time=30))
    print(
        f"{len(X):5} rows  {loss!r:11} l1_ratio {ratio:<5} {seconds:7.3f} s  "
        f"{np.count_nonzero(result.x):5} coefficients  {'' if result.success else 'NOT CERTIFIED'}",
        flush=True,
    )


def main():
    for rows in [int(each) for each in sys.argv[1:]] or ROWS:
        X, y = drawn(rows)
        for ratio in L1_RATIOS:
            run(X, y, losses.Squared(), ratio)
            run(X, np.sign(y), losses.Logistic(), ratio)


if __name__ == "__main__":
    main()
