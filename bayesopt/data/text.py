"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from ..models.core.errors import InputError
from .dates import looks_like_date
from .files import File, check_size
from .header import HEAD_ROWS
from .reading import count
from .settings import Settings

Cells = tuple[dict[int, pa.ChunkedArray], NDArray[np.int64]]  # by column number, and each row's line number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK = 1 << 22  # characters read at a time, and so the longest line
_BLOCKS_BEFORE_FORECAST = 8
_FORECAST_MARGIN = 1.2


@dataclass(frozen=True)
class Text:
    """A text file whose encoding and separator are known. `head` holds its first rows."""

    file: File
    encoding: str
    separator: str
    head: list[list[str]]

    def cells(self, skip: int, width: int, wanted: Sequence[int]) -> Cells:
        """The wanted columns below the first `skip` lines, as strings."""
        lines = np.arange(skip, self._count_lines()) + 1
        # Some programs end each data row with a separator, but not the header.
        padded = any(len(row) == width + 1 for row in self.head[skip:]) and width not in map(len, self.head[skip:])
        table = self._parse_regular(skip, width + padded, [*wanted, *([width] if padded else [])])
        if table is None or len(table) != len(lines) or (padded and table[str(width)].unique().to_pylist() != [""]):
            return collect_rows(self.file, self._rows(skip), width, wanted)
        return {column: table[str(column)] for column in wanted}, lines

    def _count_lines(self) -> int:
        """One pass in constant memory, so that a file past the limits is refused before any of it is kept."""
        size = lines = 0
        last = "\n"
        with self.file.open() as (stream, share_read), io.TextIOWrapper(stream, self.encoding, "replace") as text:
            while block := text.read(_BLOCK):
                if len(block) == _BLOCK and "\n" not in block:
                    raise InputError(f"{self.file}, line {lines + 1}: a line past the limit of 4 MB. Is it a table?")
                size, lines, last = size + len(block), lines + block.count("\n"), block[-1]
                forecast = 1 / (share_read() * _FORECAST_MARGIN) if size > _BLOCKS_BEFORE_FORECAST * _BLOCK else 1
                check_size(self.file, size=size * max(forecast, 1), rows=lines * max(forecast, 1))
        return lines + (last != "\n")

    def _parse_regular(self, skip: int, width: int, wanted: Sequence[int]) -> pa.Table | None:
        """Arrow's fast parser. None where rows differ in length or the bytes do not decode."""
        if self.separator == " ":
            return None
        names = [str(column) for column in wanted]
        options = pyarrow.csv.ReadOptions(
            column_names=[str(column) for column in range(width)],
            skip_rows=skip,
            encoding=self.encoding,
            use_threads=False,
        )
        with self.file.open() as (stream, _):
            try:
                return pyarrow.csv.read_csv(
                    stream,
                    options,
                    pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
                )
            except (pa.ArrowInvalid, UnicodeError):
                return None

    def _rows(self, skip: int) -> Iterator[tuple[int, list[str]]]:
        with self.file.open() as (stream, _), io.TextIOWrapper(stream, self.encoding, "replace") as text:
            lines = islice(text, skip, None)
            reader = csv.reader(_tidy(lines, self.separator), delimiter=self.separator, skipinitialspace=True)
            line = skip + 1
            try:
                for row in reader:
                    if skip + reader.line_num > line and any(cell.count(self.separator) > 1 for cell in row[-1:]):
                        raise csv.Error
                    yield line, row
                    line = skip + reader.line_num + 1
            except csv.Error:
                raise InputError(f"{self.file}, line {line}: a quotation mark is never closed. Remove it.") from None


def sniff(file: File, start: bytes, settings: Settings) -> Text:
    """Recognise a text file from its first bytes."""
    encoding = _encoding(start, settings)
    text = start.decode(encoding, errors="replace")
    if "\0" in text or re.match(r"\s*(<!doctype|<html|<\?xml|%PDF|\{|\[\s*[{\[])", text, re.IGNORECASE):
        raise InputError(f"{file} is not a table. Give a CSV, Parquet or Excel file.")
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=HEAD_ROWS)
    lines = lines[:-1] or lines if len(start) >= 1 << 16 or len(lines) > HEAD_ROWS else lines  # the last is cut short
    heads = {separator: _split(lines, separator) for separator in "\t;|,"}
    separator = max(heads, key=lambda separator: _regularity(heads[separator]))
    if _regularity(heads[separator]) == 0:
        spaced = _split(lines, " ")
        last = [row for row in spaced if any(row)][-3:]
        if _regularity(last) == len(last) > 1 and all(looks_like_date(row[0]) for row in last[1:]):
            return Text(file, encoding, " ", spaced)
    return Text(file, encoding, separator, heads[separator])


def collect_rows(name: object, rows: Iterable[tuple[int, Sequence[str]]], width: int, wanted: Sequence[int]) -> Cells:
    """Columns from numbered rows. A row of another length is a remark, or else an error: its cells may have moved."""
    chunks: dict[int, list[pa.Array]] = {column: [] for column in wanted}
    lines = [np.empty(0, np.int64)]
    rows = iter(rows)
    while batch := list(islice(rows, 10_000)):
        fitted = [row if len(row) == width else _fit(name, line, row, width) for line, row in batch]
        for column in wanted:
            chunks[column].append(pa.array([row[column] for row in fitted], pa.string()))
        lines.append(np.array([line for line, _ in batch]))
    return {column: pa.chunked_array(chunks[column], pa.string()) for column in wanted}, np.concatenate(lines)


def _fit(name: object, line: int, row: Sequence[str], width: int) -> Sequence[str]:
    if len(row) > width and not "".join(row[width:]).strip():
        return row
    if not any(re.fullmatch(r"[-+\d.,/: ]*\d\s*", cell) for cell in row) or (row[0].startswith("#")):
        return [" ".join(row), *[""] * width]
    advice = "Quote the cells that hold the separator" if len(row) > width else "Complete or remove the line"
    raise InputError(f"{name}, line {line}: {count(len(row), 'cell')} under {width} column names. {advice}.")


def _encoding(start: bytes, settings: Settings) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if settings.encoding:
        return settings.encoding
    if 3 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start)
    return "utf-8"


def _code_page(start: bytes) -> str:
    """Digits are the same in every code page, so a wrong guess can garble names but never a value."""
    if not re.search(rb"[\x80-\xff]{3}", start):  # lone accents, currency signs and no-break spaces
        return "cp1252"
    import charset_normalizer

    guess = charset_normalizer.from_bytes(start[: start.rfind(b"\n") + 1 or None]).best()
    return guess.encoding if guess and not guess.encoding.startswith("utf") else "cp1252"


def _tidy(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.strip() for line in lines) if separator == " " else lines


def _split(lines: Sequence[str], separator: str) -> list[list[str]]:
    """One row a line, whatever its quotation marks do."""
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if '"' in line or separator == " "
        else line.split(separator)
        for line in _tidy(lines, separator)
    ]


def _regularity(rows: Sequence[Sequence[str]]) -> float:
    """How many rows share the most usual length, if that is more than one cell."""
    lengths = Counter(len(row) for row in rows if any(row))
    usual = max((number for length, number in lengths.items() if length > 1), default=0)
    # In one column of decimal commas, the name has no comma and each number has one.
    if usual and lengths[1] == 1 and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows[1:] if any(row)):
        return 0
    return usual if usual >= lengths[1] else 0
