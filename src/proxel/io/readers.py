"""Reading a data file of any format."""

import lzma
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from proxel.arrays import Array
from proxel.frames.declared import Declared
from proxel.io.arff import read_arff
from proxel.io.arrays import check_unpacked_size, read_array
from proxel.io.columnar import read_feather, read_parquet
from proxel.io.delimited import read_delimited
from proxel.io.libsvm import read_libsvm
from proxel.io.limits import MOST_FEATURE_INDEX
from proxel.io.rows import samples_of
from proxel.io.source import ZIP, Source, check_archive
from proxel.io.spreadsheet import read_spreadsheet
from proxel.io.table import ReadOptions, Table
from proxel.io.text import open_text
from proxel.matrices import check_matrix

_SUFFIXES = {
    ".arff": "arff",
    ".csv": "csv",
    ".tsv": "csv",
    ".svm": "libsvm",
    ".libsvm": "libsvm",
    ".svmlight": "libsvm",
}
_SPARSE_PARTS = {"data", "indices", "indptr", "shape", "format"}
_LIBSVM_ROW = re.compile(r"^[ \t]*[^\s,;]*([ \t]+(qid|\d+):[^\s:,;]+)+[ \t]*(#.*)?$", re.MULTILINE)
_FEATHER = b"ARROW1\0\0"
_REFUSED = {
    b"\x93NUM": "is a single array. Save X and y together with numpy.savez",
    b"\xd0\xcf\x11\xe0": "is an old .xls or an encrypted workbook. Save it as .xlsx or CSV",
}


def _zip_format(source: Source) -> str | None:
    with source.raw() as stream, zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise ValueError(f"{source.name} is an .xlsb or .ods workbook. Save it as .xlsx or CSV.")
    if "[Content_Types].xml" in names:
        return "xlsx"
    return "npz" if any(name.endswith(".npy") for name in names) else None


def _find_format(source: Source, options: ReadOptions) -> str:
    if source.content is None and Path(source.name).is_dir():
        return "parquet"
    with source.raw() as stream:
        start = stream.read(len(_FEATHER))
    if start == _FEATHER:
        return "feather"
    magic = start[:4]
    if magic in _REFUSED:
        raise ValueError(f"{source.name} {_REFUSED[magic]}.")
    if found := "parquet" if magic == b"PAR1" else _zip_format(source) if magic == ZIP else None:
        return found
    with open_text(source, options.encoding) as text:
        head = text.read(2**20)
    lines = head.split("\n", options.skip_rows or 0)[-1]
    first = re.search(r"^[ \t]*[^\s#%].*", lines, re.MULTILINE)
    if first and first[0].lstrip().lower().startswith("@relation"):
        return "arff"
    if named := _SUFFIXES.get(Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", source.name.lower())).suffix):
        return named
    # Times of day below a header also look like pairs.
    has_header = first and ":" not in first[0] and re.search(r"^\s*[^-+\d.\s]", first[0])
    return "libsvm" if not has_header and _LIBSVM_ROW.search(lines) else "csv"


def _as_column(vector: Array) -> pa.ChunkedArray:
    kind = vector.dtype.newbyteorder("=")
    if kind.kind in "mM" and np.datetime_data(kind)[0] in ("Y", "M", "W", "h", "m"):
        kind = np.dtype(f"{kind.kind}8[s]")  # Arrow lacks those units.
    return pa.chunked_array([pa.array(vector.astype(kind))])


def _read_npz(source: Source, options: ReadOptions) -> Table:
    """Vectors are named columns. A matrix, dense or in SciPy's layout, holds the features."""
    path = source.name
    with source.raw() as stream, zipfile.ZipFile(stream) as archive:
        check_archive(path, archive)
        check_unpacked_size(archive, path)
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise ValueError(f"{path} is a zip file but not NumPy's. Unpack it, or save it as CSV.")
        try:
            arrays = {name[:-4]: read_array(archive, name) for name in archive.namelist()}
        except ValueError as error:
            raise ValueError(f"{path}: {error}.") from None
    matrices = [
        array
        for array in arrays.values()
        if array.ndim == 2 and (array.shape[1] > 1 or arrays.get("X") is array)
    ]
    if arrays.keys() >= _SPARSE_PARTS:
        if arrays["shape"][-1] > MOST_FEATURE_INDEX:
            raise ValueError(f"{path} has more features than the limit of {MOST_FEATURE_INDEX:,}.")
        with source.raw() as stream:
            matrices = [sp.load_npz(stream)]
        arrays = {name: array for name, array in arrays.items() if name not in _SPARSE_PARTS}
    if len(matrices) > 1:
        raise ValueError(f"{path} holds several matrices. It needs one, X, and a vector y.")
    matrix = check_matrix(matrices[0]) if matrices else None
    rows = (
        max(map(len, filter(lambda array: array.ndim, arrays.values())), default=0)
        if matrix is None
        else matrix.shape[0]
    )
    vectors = {
        name: array.ravel() for name, array in arrays.items() if array.shape in ((rows,), (rows, 1))
    }
    if "y" in arrays and "y" not in vectors:
        raise ValueError(f"{path}: y has shape {arrays['y'].shape}, but there are {rows} rows.")
    return Table(
        path=path,
        rows=rows,
        names=list(vectors),
        columns=[_as_column(vector) for vector in vectors.values()],
        declared={
            place: Declared("number")
            for place, vector in enumerate(vectors.values())
            if vector.dtype.kind in "fiu"
        },
        matrix=sp.csr_array(matrix) if sp.issparse(matrix) else matrix,
        target="y" if "y" in vectors else None,
    )


_READERS = {
    "csv": read_delimited,
    "libsvm": read_libsvm,
    "parquet": read_parquet,
    "feather": read_feather,
    "npz": _read_npz,
    "xlsx": read_spreadsheet,
    "arff": read_arff,
}


def read_table(path: str, options: ReadOptions, fills: bool = False) -> Table:
    """Its samples, and with `fills` the empty rows among them. The path "-" is standard input.

    Raises ValueError or OSError with a message for the user.
    """
    source = Source.of(path)
    path = source.name
    try:
        kind = options.format or _find_format(source, options)
        if options.sheet is not None and kind != "xlsx":
            raise ValueError(f"--sheet needs an .xlsx workbook, which {path} is not.")
        table = samples_of(_READERS[kind](source, options), fills)
    except UnicodeError as error:
        raise ValueError(
            f"{path} cannot be decoded ({error}). Name its encoding with --encoding."
        ) from None
    except (
        EOFError,
        OSError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        pa.ArrowException,
    ) as error:
        if getattr(error, "filename", None) or isinstance(error, MemoryError):
            raise
        raise ValueError(
            f"{path} is damaged, or is not of the format that it seems to be: {error}"
        ) from None
    if not table.rows:
        raise ValueError(f"{path} has no rows of data.")
    return table
