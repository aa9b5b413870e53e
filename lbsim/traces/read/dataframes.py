"""Read DataFrames and Parquet files, whose columns have types."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import Column, Spool, Table, one_line_each
from lbsim.traces.read.decompress import check_rows

_CHUNK_ROWS = 1 << 14


def read_frame(frame: pd.DataFrame) -> Table:
    """Offer a DataFrame's columns, and its index if that has a name or holds times."""
    check_rows(len(frame))
    found = [(str(name), series) for name, series in frame.items()]
    found = [(f"field{i + 1}" if name == str(i) else name, s) for i, (name, s) in enumerate(found)]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (name is not None or index.dtype.kind in "mM") and name not in frame.columns:
            found.append(("index" if name is None else str(name), index.to_series()))
    # Copies, since the table is cached and the user may go on to edit the frame.
    columns = [_column(name, partial(pd.Series, series.copy())) for name, series in found]
    return Table("DataFrame", columns, len(frame))


def read_parquet(blocks: Iterable[bytes]) -> Table:
    """Offer a Parquet file's columns, each decoded when it is used; nested ones by dots."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ConfigError("reading Parquet needs pyarrow; run: pip install pyarrow") from None

    def series(name: str) -> Any:
        try:
            table = pyarrow.parquet.ParquetFile(spool.file, read_dictionary=[name]).read([name])
            while any(pyarrow.types.is_struct(kind) for kind in table.schema.types):
                table = table.flatten()
            # A gap would turn integers into floats, and lose the digits of epoch nanoseconds.
            whole = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
            return table.select([name]).to_pandas(types_mapper=whole.get, ignore_metadata=True)[
                name
            ]
        except (pyarrow.ArrowException, OSError, KeyError) as error:
            raise ConfigError(f"cannot read its column {name!r}: {error}") from None

    spool = Spool()
    for block in blocks:
        spool.put(block)
    try:
        file = pyarrow.parquet.ParquetFile(spool.file)
    except (pyarrow.ArrowException, OSError) as error:
        raise ConfigError(f"it is not a whole Parquet file: {error}") from None
    check_rows(file.metadata.num_rows)
    names = [leaf.path for leaf in file.schema if not leaf.max_repetition_level]
    columns = [_column(name, partial(series, name)) for name in names]
    return Table("parquet", columns, file.metadata.num_rows)


def _column(name: str, series: Callable[[], Any]) -> Column:
    def chunks() -> Iterator[str]:
        values = series()
        for start in range(0, len(values), _CHUNK_ROWS):
            part = values.iloc[start : start + _CHUNK_ROWS]
            cells = map(_text, part.tolist(), part.isna().tolist())
            yield one_line_each(list(cells)).encode(errors="replace").decode()

    return Column(name.strip(), chunks, series)


def _text(value: object, is_missing: bool) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return "" if is_missing else str(value).removesuffix(".0")
    return "" if is_missing else str(value)
