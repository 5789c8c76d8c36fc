"""Run scikit-learn's own tests of its linear models on Proxel's: `python -m tests.sklearn_suite`.

Arguments go to pytest. Many tests fail by design; `docs/moving.md` has what a user would notice.
"""

import inspect
import os
import re
import signal
import sys

import pytest
from sklearn import linear_model

import proxel

SECONDS = 10
MODULES = "logistic", "coordinate_descent", "sparse_coordinate_descent", "ridge"
REPLACED = (
    "ElasticNet", "ElasticNetCV", "Lasso", "LassoCV", "LogisticRegression",
    "LogisticRegressionCV", "Ridge", "enet_path", "lasso_path",
)  # fmt: skip


class Selection:
    """Leaves out the tests of other estimators, such as `RidgeCV`."""

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if self.names_a_replacement(item)]

    def names_a_replacement(self, item):
        text = inspect.getsource(item.function).partition("def ")[2]
        text += repr(item.callspec.params) if hasattr(item, "callspec") else ""
        return re.search(rf"\b({'|'.join(REPLACED)}|_test_\w+|check_\w+)\b", text)


class TimeLimit:
    """Fails a slow test: `sag` and `saga` may take 100,000 passes over nearly separable rows."""

    @pytest.fixture(autouse=True)
    def limit(self):
        signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"Took over {SECONDS} seconds."))
        signal.alarm(SECONDS)
        yield
        signal.alarm(0)


def main(arguments):
    for name in REPLACED:
        setattr(linear_model, name, getattr(proxel, name))
    modules = [f"sklearn.linear_model.tests.test_{module}" for module in MODULES]
    # Without this project's settings, which turn warnings into errors.
    settings = ["-c", os.devnull, "--rootdir", linear_model.__path__[0], "-p", "no:cacheprovider"]
    plugins = [Selection(), TimeLimit()] if hasattr(signal, "alarm") else [Selection()]
    return pytest.main([*settings, "-q", "--tb=line", *arguments, "--pyargs", *modules], plugins)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
