"""Columns that only store the index of a pandas or Dask frame, and so are no features."""

import re
from typing import Any

_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")


def is_unnamed_index(name: object) -> bool:
    """Whether pandas or Dask gave this name to an index without one."""
    return isinstance(name, str) and _UNNAMED.fullmatch(name) is not None


def index_names(schema: Any) -> set[str]:
    """The columns of an Arrow schema that pandas has marked as its index."""
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    # A range of row numbers is described by a dictionary, and has no column.
    return {each for each in stored if isinstance(each, str)}
