"""Parquet, with pyarrow if it is installed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from redqueen.backtest.errors import InputError
from redqueen.backtest.files import unpack
from redqueen.backtest.files.columns import Column, MissingColumn, lacking, wanted_places
from redqueen.backtest.files.table import Table, cell_text

_BATCH_ROWS = 8192
_LEAST_ROW_BYTES = 24  # of a row as text. A column of like values packs to almost nothing


def read_parquet(path: Path, data: bytes, columns: Sequence[Column]) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError as error:
        cause = "reading Parquet needs the extra redqueen[parquet]: pip install pyarrow"
        raise InputError(f"{path}: {cause}") from error

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        # A list holds no single value for its row.
        header = [leaf.path for leaf in file.schema if not leaf.max_repetition_level]
        if lacking(header, columns):
            raise MissingColumn(str(path), header, columns)
        fields: dict[str, list[str]] = {header[at]: [] for at in wanted_places(header, columns)}
        if _declared_size(file.metadata, fields) > unpack.MOST_UNPACKED:
            raise unpack.too_large(path)
        size = 0
        for batch in file.iter_batches(_BATCH_ROWS, columns=list(fields), use_threads=False):
            if (size := size + batch.nbytes) > unpack.MOST_UNPACKED:
                raise unpack.too_large(path)
            for name, values in _leaves(batch.schema.names, batch.columns):
                if pyarrow.types.is_timestamp(values.type):  # Python has no nanoseconds
                    values = values.cast(pyarrow.timestamp("us", values.type.tz), safe=False)
                fields[name] += (cell_text(value) or "" for value in values.to_pylist())
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: this Parquet file cannot be read ({error})") from error
    rows = len(next(iter(fields.values())))
    return Table(path, 1, list(range(1, rows + 1)), list(fields.items()), unit="row")


def _declared_size(metadata: Any, names: dict[str, list[str]]) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(at) for group in groups for at in range(group.num_columns))
    size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in names)
    return int(max(size, metadata.num_rows * _LEAST_ROW_BYTES))


def _leaves(names: Sequence[str], arrays: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    for name, array in zip(names, arrays, strict=True):
        if array.type.num_fields:
            yield from _leaves([f"{name}.{field.name}" for field in array.type], array.flatten())
        else:
            yield name, array
