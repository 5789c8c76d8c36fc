"""Run scikit-learn's own tests on Proxel's classes of the same names.

The command is `python -m tests.sklearn_suite`, and its arguments go to pytest. Many of those tests
fail by design, and `sklearn_failures.py` lists them with the reasons. The exit status is not zero
if any other test fails. A listed test that now passes, or that does not exist, is reported.
"""

import importlib
import inspect
import os
import re
import signal
import sys

import pytest
import sklearn
from numba.core.compiler_lock import global_compiler_lock

import proxel
from tests.sklearn_failures import EXPECTED, TOO_SLOW

PACKAGES = "decomposition", "linear_model", "neural_network", "svm"
MODULES = (
    "decomposition.tests.test_dict_learning",
    "decomposition.tests.test_nmf",
    "linear_model._glm.tests.test_glm",
    "linear_model.tests.test_base",
    "linear_model.tests.test_common",
    "linear_model.tests.test_coordinate_descent",
    "linear_model.tests.test_logistic",
    "linear_model.tests.test_quantile",
    "linear_model.tests.test_ridge",
    "linear_model.tests.test_sparse_coordinate_descent",
    "neural_network.tests.test_mlp",
    "svm.tests.test_bounds",
    "svm.tests.test_sparse",
    "svm.tests.test_svm",
)
SECONDS = 120  # Far above what any test needs, so that no outcome depends on the machine.


def shared_names():
    """Each public name that Proxel shares with scikit-learn, and the package that has it there."""
    packages = [importlib.import_module(f"sklearn.{name}") for name in PACKAGES]
    return {name: each for each in packages for name in each.__all__ if name in proxel.__all__}


class Selection:
    """Leaves out the tests that use none of the `names`, such as those of `Lars`."""

    def __init__(self, names):
        self.pattern = re.compile(rf"\b({'|'.join(names)})\b")

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if self.is_relevant(item)]

    def is_relevant(self, item):
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        return any(self.uses_a_name(each, item.module) for each in (item.function, *parameters))

    def uses_a_name(self, value, module):
        """Whether a test, a parameter, or a helper of its module that it calls has such a name."""
        if not (inspect.isfunction(value) and value.__module__ == module.__name__):
            return bool(self.pattern.search(repr(value)))
        code = inspect.unwrap(value).__code__
        if any(self.pattern.fullmatch(name) for name in code.co_names):
            return True
        helpers = [vars(module).get(name) for name in code.co_names if name != value.__name__]
        return any(self.uses_a_name(each, module) for each in helpers if inspect.isfunction(each))


class Expectations:
    """Marks the listed failures, and reports the entries of the list that no longer hold."""

    def __init__(self, is_whole_suite):
        self.is_whole_suite = is_whole_suite
        self.reasons = {entry: reason for reason, entries in EXPECTED.items() for entry in entries}
        self.unused = set(self.reasons)
        self.listed = {}

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        for item in items:
            name = f"{item.path.stem}.{item.originalname}".replace("test_", "", 1)
            name = name.replace(".test_", ".", 1)
            parameters = item.callspec.id if hasattr(item, "callspec") else ""
            for entry, reason in self.reasons.items():
                test, _, pattern = entry.partition(" ")
                if test == name and re.search(pattern, parameters):
                    item.add_marker(pytest.mark.xfail(reason=reason, run=reason != TOO_SLOW))
                    self.listed[item.nodeid] = f"{name} {parameters}"
                    self.unused.discard(entry)

    def pytest_terminal_summary(self, terminalreporter):
        for report in terminalreporter.stats.get("xpassed", []):
            if report.nodeid in self.listed:
                terminalreporter.line(f"Listed, but passes: {self.listed[report.nodeid]}")
        if self.is_whole_suite:
            for entry in sorted(self.unused):
                terminalreporter.line(f"Listed, but matches no test: {entry}")


class TimeLimit:
    """Fails a test that does not end. It counts the processor's time, and spares the compiler."""

    def expire(self, *_):
        if not global_compiler_lock.is_locked():
            pytest.fail(f"Took over {SECONDS} seconds.")

    @pytest.fixture(autouse=True)
    def limit(self):
        signal.signal(signal.SIGPROF, self.expire)
        signal.setitimer(signal.ITIMER_PROF, SECONDS, SECONDS)
        yield
        signal.setitimer(signal.ITIMER_PROF, 0)


def replace(package, name):
    ours = getattr(proxel, name)
    # The tests of the GLMs take their reference loss from this private method, and then fit ours.
    if reference_loss := getattr(getattr(package, name), "_get_loss", None):
        ours._get_loss = reference_loss
    setattr(package, name, ours)


def main(arguments):
    names = shared_names()
    for name, package in names.items():
        replace(package, name)
    plugins = [Selection(names), Expectations(is_whole_suite=not arguments)]
    if hasattr(signal, "setitimer"):
        plugins.append(TimeLimit())
    # Without this project's settings, which turn warnings into errors.
    settings = ["-c", os.devnull, "--rootdir", sklearn.__path__[0], "-p", "no:cacheprovider"]
    modules = [f"sklearn.{module}" for module in MODULES]
    return pytest.main([*settings, "-q", "--tb=line", *arguments, "--pyargs", *modules], plugins)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
