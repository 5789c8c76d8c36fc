"""Noticing that Dask, computing the data again, has paired other rows of `X` and `y`."""

import zlib

import numpy as np

from proxel.arrays import Array
from proxel.distributed.alignment import REMEDY
from proxel.distributed.partition import Partition

# A recomputed mean may round differently. Mixing up n rows moves the sum by about n ** -0.5.
_TOLERANCE = 1e-6


def checksum(part: Partition) -> Array:
    """A sum over the rows that ties `X` to `y` and the weights, and the size of its terms."""
    if part.classes is None:
        y = part.y.reshape(len(part.y), -1).sum(axis=1)
    else:
        y = np.array([zlib.crc32(ascii(label).encode()) for label in part.classes])[part.y]
    mix = np.random.default_rng(0).uniform(1, 2, part.X.shape[1]).astype(part.X.dtype)
    with np.errstate(all="ignore"):
        terms = part.weights * y * (part.X @ mix)
        return np.array([terms.sum(), np.abs(terms).sum()])


def check_unchanged(first: Array, again: Array) -> None:
    if abs(float(first[0]) - float(again[0])) > _TOLERANCE * first[1]:
        raise ValueError(
            "Dask computed the data again and gave other rows, or paired X and y differently. "
            f"Its source has changed, or a step depends on chance or on a shuffle's order. {REMEDY}"
        )
