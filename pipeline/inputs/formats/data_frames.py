"""Tables whose columns have types already: Parquet files and pandas frames."""

from __future__ import annotations

from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from kriging.errors import InputError
from pipeline.inputs.data_model import Contents
from pipeline.inputs.formats.columns import Column, is_text, require_room, table_contents
from pipeline.inputs.request import Dialect


def parquet_contents(stream: IO[bytes], dialect: Dialect) -> Contents:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream)
    rows, columns = file.metadata.num_rows, file.metadata.num_columns
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    # Repeated values are stored once, so the stored size alone may be far too small.
    require_room(rows, columns, max(8 * rows * columns, sum(g.total_byte_size for g in groups)))
    table = file.read(use_threads=False)
    named = zip(table.column_names, table.columns, strict=True)
    kept = [Column(name, _plain(c)) for name, c in named if not name.startswith("__index_level")]
    return table_contents(kept, dialect)


def frame_contents(frame: Any, dialect: Dialect) -> Contents:
    """A frame's columns, and the levels of its index that have names or hold dates."""
    require_room(*frame.shape)
    headers, series = [], []
    for k, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(k)
        name = "time" if name is None and level.dtype.kind == "M" else name
        if name is not None and name not in frame.columns:
            headers.append(str(name))
            series.append(level.to_series())
    for k, name in enumerate(frame.columns):
        # Two header rows, as ERDDAP's are when read with header=[0, 1].
        paired = isinstance(name, tuple) and len(name) == 2 and "Unnamed" not in str(name[1])
        headers.append(
            f"{name[0]} ({name[1]})"
            if paired
            else str(name[0] if isinstance(name, tuple) else name)
        )
        series.append(frame.iloc[:, k])
    return table_contents(list(map(Column, headers, map(_column, series))), dialect, frame.attrs)


def with_column(frame: Any, name: str, column: Any) -> Any:
    try:
        return frame.assign(**{name: column})
    except ValueError as error:
        raise InputError(f"The array given as error does not fit the data: {error}.") from None


def _column(series: Any) -> pa.ChunkedArray:
    try:
        cells = pa.array(series, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # Numbers and words together.
        cells = pa.array(
            series.astype(str).to_numpy(object), pa.string(), mask=series.isna().to_numpy()
        )
    return _plain(pa.chunked_array(cells))


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_time(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.string())
    return pc.utf8_trim_whitespace(column) if is_text(column.type) else column
