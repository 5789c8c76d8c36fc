"""The columns of a table that make up a model's offset."""

from collections.abc import Mapping

import numpy as np

from proxel.arrays import Array

OFFSET_ROLES = frozenset({"offset", "exposure"})


def total_offset(numbers: Mapping[str, Array]) -> Array | None:
    """The offset plus the logarithm of the exposure, of those that `numbers` has."""
    if "exposure" not in numbers:
        return numbers.get("offset")
    exposure = numbers["exposure"]
    if isinstance(exposure, np.ndarray) and len(rows := np.flatnonzero(exposure <= 0)):
        raise ValueError(
            f"An exposure must be positive; it is {exposure[rows[0]]:g} at index {rows[0]}."
        )
    return np.log(exposure) + numbers.get("offset", 0.0)
