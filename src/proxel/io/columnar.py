"""Parquet and Feather files, whose columns have types."""

import base64
from pathlib import Path

import pyarrow as pa
from pyarrow import dataset, parquet

from proxel.frames.declared import (
    Declared,
    as_categories,
    as_declared,
    period_counts,
    period_frequency,
)
from proxel.frames.features import tidy
from proxel.frames.indexes import index_names
from proxel.io.source import Source, check_memory, read_all
from proxel.io.table import ReadOptions, Table

_NUMERIC = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal


def written_schema(metadata: parquet.FileMetaData) -> pa.Schema:
    """The types that a Parquet file was written from. Arrow restores only categories of text."""
    if stored := (metadata.metadata or {}).get(b"ARROW:schema"):
        return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
    return metadata.schema.to_arrow_schema().with_metadata(metadata.metadata or {})


def _categorical(written: pa.Schema) -> dict[str, bool]:
    """The names of the columns of categories, each with whether it is ordered."""
    found = {
        each.get("field_name", each["name"]): bool((each.get("metadata") or {}).get("ordered"))
        for each in (written.pandas_metadata or {}).get("columns", [])
        # Only pandas' record has the columns that became names of folders. For the others it may
        # be out of date.
        if each.get("pandas_type") == "categorical" and each["name"] not in written.names
    }
    for field in written:
        if pa.types.is_dictionary(field.type):
            found[field.name] = field.type.ordered
    return found


def from_arrow(content: pa.Table, written: pa.Schema, path: str, options: ReadOptions) -> Table:
    """`written` has the file's own columns. The types of those from folders' names are guesses."""
    table = Table(
        path=path,
        rows=content.num_rows,
        names=[tidy(name) for name in content.column_names],
        columns=[],
        decimal=options.decimal,
        date_order=options.date_order,
    )
    categorical = _categorical(written)
    indexes = index_names(written)
    in_file = set(written.names)
    for place, field in enumerate(content.schema):
        if field.name in indexes:
            table.indexes.add(place)
        if frequency := period_frequency(field):
            # The counts stay, since a stored model may have taken them for numbers.
            table.columns.append(period_counts(content.column(place)))
            table.declared[place] = Declared("date", frequency=frequency)
            continue
        column = as_declared(field, content.column(place))
        if field.name in categorical and not pa.types.is_dictionary(column.type):
            column = as_categories(column)
            if categorical[field.name]:
                table.notes.append(
                    f"Column {field.name!r} has ordered categories, whose order Parquet has not "
                    "kept. They are taken in rising order."
                )
        if field.name in in_file and any(is_so(column.type) for is_so in _NUMERIC):
            table.declared[place] = Declared("number")
        table.columns.append(column)
    return table


def open_folder(path: str) -> dataset.Dataset:
    """Parquet files, or one. The name of a folder such as `g=u` gives its rows a column."""
    return dataset.dataset(
        Path(path).resolve(), format="parquet", partitioning="hive" if Path(path).is_dir() else None
    )


def folder_columns(files: dataset.Dataset) -> list[pa.Field]:
    names = {
        name
        for each in files.get_fragments()
        for name in dataset.get_partition_keys(each.partition_expression)
    }
    return [field for field in files.schema if field.name in names]


def read_parquet(source: Source, options: ReadOptions) -> Table:
    path = source.name
    is_folder = source.content is None and Path(path).is_dir()
    where = Path(path).resolve() if source.content is None else pa.BufferReader(source.content)
    files = open_folder(path) if is_folder else parquet.ParquetDataset(where, partitioning=None)
    fragments = list(files.get_fragments() if is_folder else files.fragments)
    for fragment in fragments:
        check_memory(path, fragment.metadata.num_rows * fragment.metadata.num_columns)
    content = files.to_table() if is_folder else files.read()
    if not content.num_columns:
        raise ValueError(f"{path} holds no Parquet file.")
    return from_arrow(content, written_schema(fragments[0].metadata), path, options)


def read_feather(source: Source, options: ReadOptions) -> Table:
    """Arrow's own file format, which is version 2 of Feather."""
    with source.raw() as stream:
        fragment = dataset.IpcFileFormat().make_fragment(
            pa.py_buffer(read_all(source.name, stream))
        )
    check_memory(source.name, fragment.count_rows() * len(fragment.physical_schema))
    content = fragment.to_table()
    return from_arrow(content, fragment.physical_schema, source.name, options)
