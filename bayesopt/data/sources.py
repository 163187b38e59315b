"""Tables of raw cells from whatever a user passes: files of any format, DataFrames, Series and arrays."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ..models.core.errors import InputError
from .aliases import ALIASES, is_known, plain
from .files import File, check_size, find_files
from .header import Header, find_header
from .packages import package_of, read_package
from .reading import LINES_PER_FILE, Log
from .settings import Settings
from .table import Table
from .text import Cells, collect_rows, sniff
from .workbooks import read_sheet

Path = str | os.PathLike[str]
Source: TypeAlias = Path | Sequence[Path] | Sequence[float] | pd.DataFrame | pd.Series | np.ndarray

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class _Part:
    """One file's share of a table."""

    header: Header
    cells: Cells
    separator: str = ""


_NOTHING = _Part(Header(()), ({}, np.empty(0, np.int64)))


def read_tables(source: Source, role: str, settings: Settings) -> tuple[list[Table], Log]:
    """One table for each layout among the source's files, and the log that they share."""
    named = {plain(name) for name in settings.named_columns}

    def wanted(header: Header) -> list[int]:
        """Option files are long and wide, so their unknown columns (mostly greeks) are never parsed."""
        names = set(map(plain, header.names))
        quotes = names & set(ALIASES["strike"]) and names & set(ALIASES["date"])
        return [n for n, name in enumerate(header.names) if not quotes or is_known(name) or plain(name) in named]

    paths = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(paths, list | tuple) and paths and all(isinstance(path, str | os.PathLike) for path in paths):
        log = Log(label=", ".join(map(str, paths[:3])) + (", ..." if len(paths) > 3 else ""))
        files = [file for path in paths for file in find_files(path)]
        log.files = [str(file) for file in files]
        parts, rows = [], 0
        for file in files:
            parts.append(_read_file(file, settings.for_sheet(role), wanted))
            rows += len(parts[-1].cells[1])
            check_size(log.label, rows=rows)
    else:
        log = Log(label=f"The {role} table", files=[f"The {role} table"], on_disk=False)
        parts = [_from_frame(_as_frame(source, role), wanted, first_line=0)]
        check_size(log.label, rows=len(parts[0].cells[1]))

    layouts: dict[object, dict[int, _Part]] = {}
    for number, part in enumerate(parts):
        log.names_seen.update(part.header.labels)
        if len(part.cells[1]):
            types = tuple(cells.type for cells in part.cells[0].values())
            captions = part.header.below, part.header.above if any(part.header.numbered) else ()
            layout = part.header.names, part.header.tickers, captions, part.separator, types
            layouts.setdefault(layout, {})[number] = part
        elif len(parts) > 1:
            log.note(f"{log.files[number]} has no rows.")
    if not layouts:
        raise InputError(f"{log.label} has no rows of data. Check that the export finished.")
    return [_join(group, settings, log) for group in layouts.values()], log


def check_columns_exist(settings: Settings, logs: list[Log]) -> None:
    for name in settings.named_columns:
        if not any(plain(name) in log.names_seen for log in logs):
            raise InputError(f"columns names {name!r}, but {logs[0].label} has no such column. Check the spelling.")


def _join(parts: Mapping[int, _Part], settings: Settings, log: Log) -> Table:
    first = next(iter(parts.values()))
    cells = {
        column: pa.chunked_array(
            [chunk for part in parts.values() for chunk in part.cells[0][column].chunks], like.type
        )
        for column, like in first.cells[0].items()
    }
    origin = np.concatenate([number * LINES_PER_FILE + part.cells[1] for number, part in parts.items()])
    titles = {number: part.header.title for number, part in parts.items()}
    return Table(first.header, cells, origin, titles, first.separator, settings, log)


def _read_file(file: File, settings: Settings, wanted: Callable[[Header], list[int]]) -> _Part:
    with file.open() as (stream, _):
        start = stream.read(1 << 16)
        if start.startswith(b"PAR1"):
            return _read_parquet(file, stream, wanted)
        if start.startswith(_WORKBOOKS):
            if (sheet := read_sheet(file, stream, settings)) is None:
                return _NOTHING
            numbered = enumerate(sheet.rows[sheet.header.skip :], sheet.header.skip + 1)
            return _Part(sheet.header, collect_rows(file, numbered, len(sheet.header.names), wanted(sheet.header)))
    if package := package_of(start):
        frame = read_package(package, file, settings)
        return _NOTHING if frame is None else _from_frame(frame, wanted, first_line=1)
    text = sniff(file, start, settings)
    header = find_header(text.head, settings)
    if header is None:
        return _NOTHING
    widest = max(map(len, text.head[header.skip :]), default=0)
    if not any(header.names[widest:]):  # the header alone ends with a separator
        header = replace(header, names=header.names[:widest])
    return _Part(header, text.cells(header.skip, len(header.names), wanted(header)), text.separator)


def _read_parquet(file: File, stream: IO[bytes], wanted: Callable[[Header], list[int]]) -> _Part:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(stream)
        groups = [parquet.metadata.row_group(number) for number in range(parquet.num_row_groups)]
        check_size(file, size=sum(group.total_byte_size for group in groups), rows=parquet.metadata.num_rows)
        names = parquet.schema_arrow.names
        columns = [names[column] for column in wanted(Header(tuple(names)))]
        frame = parquet.read(columns, use_threads=False, use_pandas_metadata=True).to_pandas(date_as_object=False)
    except pa.ArrowException as error:
        raise InputError(f"{file} is damaged or cut short ({error}). Download or save it again.") from None
    return _from_frame(frame, wanted, first_line=1)


def _as_frame(source: Any, role: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("" if source.name is None else source.name)
    try:
        if hasattr(source, "to_pandas"):
            return _as_frame(source.to_pandas(), role)
        if isinstance(source, np.ndarray | list | tuple | dict):
            return pd.DataFrame(source)
    except (ValueError, TypeError):
        pass
    raise InputError(f"Cannot read {role} from this {type(source).__name__}. Give a path, DataFrame, Series or array.")


def _from_frame(frame: pd.DataFrame, wanted: Callable[[Header], list[int]], first_line: int) -> _Part:
    series = [frame.iloc[:, column] for column in range(frame.shape[1])]
    labels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    # Of yfinance's two levels, one holds the fields and the other the tickers.
    levels = [tuple(map(str, level)) for level in zip_longest(*labels, fillvalue="")] or [()]
    levels.sort(key=lambda level: -sum(map(is_known, level)))
    names, tickers = levels[0], levels[1] if len(levels) > 1 else ()
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if name is not None or not pd.api.types.is_numeric_dtype(index):
            series.insert(0, index.to_series())
            names, tickers = (str(name or ""), *names), ("", *tickers) if tickers else ()
    header = Header(names, tickers=tickers)
    cells = {column: _as_arrow(series[column]) for column in wanted(header)}
    return _Part(header, (cells, np.arange(len(frame)) + first_line))


def _as_arrow(series: pd.Series) -> pa.ChunkedArray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_localize(None)
    if series.dtype.kind not in "fiuM":
        series = series.astype("string")
    cells = pa.array(series, pa.string() if series.dtype == "string" else None, from_pandas=True)
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
