"""A table of raw cells, and its columns as numbers, dates or labels. Errors name the file, the line and the column."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..models.core.errors import InputError
from ..models.core.types import Array
from .aliases import ALIASES, NEWER_ALIASES, plain
from .contracts import parse_contract
from .dates import AmbiguousDateError, evident_order, looks_like_date, parse_stamp
from .header import Header
from .numbers import MISSING, evident_mark, is_missing, parse_number, possible_marks
from .reading import LINES_PER_FILE, Log, count
from .settings import Settings, remedy

_SAMPLE = 500
_TOTAL = re.compile(r"\b(total|subtotal|sum|summe|gesamt|average|mean|count|highest|lowest)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of one or more files of the same layout. Columns go by number, since names may repeat.

    `origin` holds each row's file and line, and `titles` the text above the header, by file number.
    """

    header: Header
    cells: Mapping[int, pa.ChunkedArray]
    origin: NDArray[np.int64]
    titles: Mapping[int, str]
    separator: str
    settings: Settings
    log: Log

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def name(self) -> str:
        return self.log.files[next(iter(self.titles))]

    @property
    def file_numbers(self) -> NDArray[np.int64]:
        return self.origin // LINES_PER_FILE

    def where(self, kept: NDArray[np.bool_]) -> Self:
        if kept.all():
            return self
        cells = {column: cells.filter(kept) for column, cells in self.cells.items()}
        return replace(self, cells=cells, origin=self.origin[kept])

    # Finding columns

    def named(self, meaning: str) -> int | None:
        """The column that the user's `columns` gives for a meaning."""
        for name in self.settings.names_for(meaning):
            for names, same in ((self.header.names, str), (self.header.names, plain), (self.header.numbered, plain)):
                for column in self.cells:
                    if same(names[column]) == same(name) and (names[column] or names is self.header.names):
                        return column
        return None

    def find(
        self, meaning: str, among: Mapping[int, str] | None = None, fits: Callable[[int], bool] | None = None
    ) -> int | None:
        """The column with a meaning: the one the user named, or the first alias that has values and `fits`."""
        if (column := self.named(meaning)) is not None:
            return column
        if among is None:
            among = {column: plain(self.header.names[column]) for column in self.cells}
        taken = {self.named(other) for other in self.settings.columns if other in ALIASES}
        unknown = NEWER_ALIASES.get(meaning, ()) if self.settings.as_released else ()
        for alias in (each for each in ALIASES[meaning] if each not in unknown):
            for column, name in among.items():
                if name == alias and column not in taken and self.sample(column) and (fits is None or fits(column)):
                    return column
        return None

    def use(self, meaning: str, column: int) -> int:
        """Record that a column was read with this meaning."""
        name, earlier = self.header.names[column] or f"column {column + 1}", self.log.columns.get(meaning, "")
        self.log.columns[meaning] = " and ".join(dict.fromkeys(filter(None, [*earlier.split(" and "), name])))
        return column

    def missing(self, meaning: str) -> InputError:
        names = [name for row in (self.header.names, *self.header.below[-1:]) for name in row if name]
        listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
        return InputError(
            f"{self.name} has no {meaning} column with values. Its columns are {listed or 'unnamed'}. "
            f"If one of them is it, set {remedy('columns', 'NAME', meaning)}."
        )

    def sample(self, column: int) -> list[str]:
        """Distinct cells with a value, from all over a column."""
        if column not in self._samples:
            cells = self.cells[column]
            for part in (cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE + 1)), cells):
                distinct = _as_text(part.unique()[:_SAMPLE])
                self._samples[column] = [text for text in distinct if not is_missing(text)]
                if self._samples[column]:
                    break
        return self._samples[column]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether at least half of a column's values pass a test."""
        sample = self.sample(column)[:40]
        return 2 * sum(bool(test(text)) for text in sample) >= len(sample) > 0

    def holds_numbers(self, column: int) -> bool:
        return self.mostly(column, possible_marks)

    def holds_dates(self, column: int) -> bool:
        return self.mostly(column, looks_like_date)

    def shows_percent(self, column: int) -> bool:
        return self.mostly(column, lambda text: text.endswith("%"))

    def data_rows(self, key: int, meaning: str) -> Self:
        """The table without empty rows and remarks (totals, units, footers), as told by the column `key`."""
        texts, codes = self._distinct(key)
        blank = np.array([is_missing(text) for text in texts], bool)[codes]
        remark = np.array([_is_prose(text) for text in texts], bool)[codes] & ~blank
        if remark.any():  # words beside numbers are a faulty row, unless they announce a total
            total = np.array([bool(_TOTAL.search(text)) for text in texts], bool)[codes]
            remark[remark] = total[remark] | (self.where(remark)._numbers_by_row() == 0)
        if blank.any():
            self.log.record(f"no {meaning}", self.origin[blank][self.where(blank)._numbers_by_row() > 0])
        if remark.any():
            first = self.log.place(self.origin[remark][0])
            self.log.note(f"Skipped {count(int(remark.sum()), 'line')} of text among the data, from {first}.")
        if (blank | remark).all():
            raise self.missing(meaning)
        return self.where(~(blank | remark))

    # Reading columns

    def numbers(self, column: int) -> Array:
        """NaN stands for a missing or infinite value."""
        cells = self.cells[column]
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            values = cells.cast(pa.float64(), safe=False).to_numpy()
        else:
            values = self._parse_numbers(column, self._decimal_mark(column))
        return np.where(np.isfinite(values), values, np.nan)

    def stamps(self, column: int) -> NDArray[np.datetime64]:
        """Dates with their times of day. NaT stands for a missing value."""
        texts, codes = self._distinct(column)
        order = self.settings.date_order
        if order != "ymd":  # one setting serves all files, so what a file shows of itself comes first
            order = evident_order(texts) or order or evident_order(self._all_samples())

        def parse(text: str) -> Any:
            return None if is_missing(text) else parse_stamp(text, order)

        expected = f"a date in the order {order}" if order else "a date"
        return pd.DatetimeIndex(self._convert(column, texts, codes, parse, expected)).as_unit("ns").to_numpy()[codes]

    def labels(self, column: int, tidy: Callable[[str], Any] = str, expected: str = "text") -> pd.Categorical:
        """Each distinct cell passed through `tidy`, which fails on one that is not `expected`."""
        texts, codes = self._distinct(column)
        values = self._convert(column, texts, codes, lambda text: None if is_missing(text) else tidy(text), expected)
        return pd.Categorical(values).take(codes)

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    @cached_property
    def _table_mark(self) -> str | None:
        return evident_mark(self._all_samples())

    def _all_samples(self) -> Iterable[str]:
        return (text for column in self.cells for text in self.sample(column))

    def _distinct(self, column: int) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct cells in order of appearance, and each row's index into them."""
        cells = self.cells[column]
        distinct = cells.unique()
        return _as_text(distinct), pc.index_in(cells, distinct).to_numpy()

    def _numbers_by_row(self) -> NDArray[np.int64]:
        counts = np.zeros(len(self), np.int64)
        for texts, codes in map(self._distinct, self.cells):
            counts += np.array([bool(possible_marks(text)) for text in texts], bool)[codes]
        return counts

    def _decimal_mark(self, column: int) -> str:
        sample = self.sample(column)
        doubtful = [text for text in sample if "," in text or (self.separator == ";" and "." in text)]
        mark = evident_mark(sample) or self._table_mark or (self.settings.decimal if doubtful else None)
        if mark is None and doubtful and possible_marks(doubtful[0]):
            texts, codes = self._distinct(column)
            raise InputError(
                f"{self._place(column, codes, texts.index(doubtful[0]))}: the mark in {doubtful[0]!r} may be a decimal "
                f"or a thousands separator. Set {remedy('decimal', '.')} or {remedy('decimal', ',')}."
            )
        return mark or "."

    def _parse_numbers(self, column: int, mark: str) -> Array:
        if mark == "." and pa.types.is_string(self.cells[column].type):
            cells = pc.ascii_trim_whitespace(self.cells[column])
            try:
                return pc.if_else(pc.is_in(cells, pa.array(MISSING)), None, cells).cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                pass  # some cell is more than plain digits
        texts, codes = self._distinct(column)
        return np.array(self._convert(column, texts, codes, lambda text: parse_number(text, mark), "a number"))[codes]

    def _convert(
        self, column: int, texts: list[str], codes: NDArray[np.int32], parse: Callable[[str], Any], expected: str
    ) -> list[Any]:
        values = []
        for index, text in enumerate(texts):
            try:
                values.append(parse(text))
            except AmbiguousDateError:
                raise InputError(
                    f"{self._place(column, codes, index)}: {text!r} may have the day or the month first. "
                    f"Set {remedy('date_order', 'dmy')} or {remedy('date_order', 'mdy')}."
                ) from None
            except (ValueError, KeyError, OverflowError):
                place = self._place(column, codes, index)
                raise InputError(f"{place}: {text[:60]!r} is not {expected}. Correct or empty the cell.") from None
        return values

    def _place(self, column: int, codes: NDArray[np.int32], index: int) -> str:
        return self.log.place(self.origin[np.argmax(codes == index)], self.header.names[column] or str(column + 1))


def _as_text(cells: pa.Array) -> list[str]:
    return ["" if text is None else text.strip().strip('"') for text in cells.cast(pa.string()).to_pylist()]


def _is_prose(text: str) -> bool:
    """Words, as opposed to a date or a contract's symbol."""
    if len(text) < 25 and re.search(r"\d\d", text) and not _TOTAL.search(text):
        return False
    words = re.findall(r"[^\W\d]{3,}", text)
    return not re.search(r"\d", text) or (len(words) > 0 and not looks_like_date(text) and not parse_contract(text))
