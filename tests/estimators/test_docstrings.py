import copy
import re

import pytest

from proxel.docstrings import documented
from tests.io.fitted import ESTIMATORS, fit


@pytest.mark.parametrize("model", ESTIMATORS, ids=lambda model: type(model).__name__)
def test_the_docstring_describes_exactly_the_fitted_attributes(model):
    model = fit(copy.deepcopy(model))
    described = set(re.findall(r"^(\w+_) : .*\n    \S", type(model).__doc__, re.MULTILINE))
    present = {name for name in dir(model) if name.endswith("_") and name[0] != "_"}
    assert described == present | {"feature_names_in_"}


def test_a_bare_name_is_completed_and_no_empty_section_is_added():
    @documented("size_ : int\n    The size.")
    class Box:
        """A box.

        Attributes
        ----------
        size_
        """

    assert Box.__doc__ == "A box.\n\nAttributes\n----------\nsize_ : int\n    The size."
