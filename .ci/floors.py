"""Prints the oldest version that pyproject.toml admits of each dependency, as pip's constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["dask"] + extras["plot"]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))

# Later releases of these tools of the tests fail beside the oldest SciPy and NumPy.
print("cvxpy<1.10")
print("python-dateutil<3")
