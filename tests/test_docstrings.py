"""Every public name has an example that runs, and documents the parameters that it takes."""

import doctest
import enum
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import proxel

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (proxel, proxel.losses, proxel.penalties, proxel.solvers)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
# Sections are known and in order. Parameters are the signature's, each with a type and a text.
CHECKS = {"GL06", "GL07", "GL08", "PR01", "PR02", "PR03", "PR04", "PR07", "PR10", "RT01"}

each_name = pytest.mark.parametrize("name", PUBLIC)


@each_name
def test_the_example_runs(name):
    if name == "proxel.plot":
        pytest.importorskip("matplotlib")
    # `__doc__` is not inherited, and the empty namespace makes an example import what it uses.
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    assert NumpyDocString(text)["Examples"], "There is no Examples section."
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, None)
    assert any(example.want for example in test.examples), "No example shows its output."
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert outcome.attempted, "Every example is skipped."
    assert not outcome.failed, "".join(report)


@each_name
def test_the_parameters_are_those_of_the_signature(name):
    # The signature of an enumeration is Python's own, and differs between its versions.
    checks = CHECKS - {"PR01"} if isinstance(PUBLIC[name], enum.EnumType) else CHECKS
    assert [error for error in validate(name)["errors"] if error[0] in checks] == []
