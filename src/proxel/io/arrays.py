"""Arrays in zip files, whose headers are not trusted with an allocation."""

import math
import zipfile

import numpy as np

from proxel.arrays import Array
from proxel.runtime.memory import shortage


def check_unpacked_size(archive: zipfile.ZipFile, what: str) -> None:
    if lack := shortage(what, sum(member.file_size for member in archive.infolist()) / 8):
        raise ValueError(f"{lack}.")


def read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as stream:
        is_short = np.lib.format.read_magic(stream) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_short else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise ValueError(f"{name} holds pickled objects, which are not read")
        size = max(dtype.itemsize, 1) * math.prod(shape)
        if size != archive.getinfo(name).file_size - stream.tell():
            raise ValueError(f"the shape of {name} does not fit its size")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)
