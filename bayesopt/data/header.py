"""Finding the column names among the first rows of a sheet or a text file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

from .aliases import is_known, plain
from .contracts import tidy_ticker, underlying_of
from .dates import looks_like_date
from .settings import Settings

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200
_CAPTION_ROWS = 5
_ENOUGH_DATA_ROWS = 25  # lines of export details can pass for data, but not this many
_NUMBER = re.compile(r"[-+$]?[\d.,' ]{0,40}\d([eE][-+]?\d+)?%?")
_SECTOR = re.compile(r" (index|equity|comdty|curncy)$", re.IGNORECASE)  # Bloomberg's
_BARS = ("date", "open", "high", "low", "close", "volume")
_HISTORICAL_OPTION_DATA = (
    *("UnderlyingSymbol", "UnderlyingPrice", "Exchange", "OptionSymbol", "OptionExt", "Type", "Expiration"),
    *("DataDate", "Strike", "Last", "Bid", "Ask", "Volume", "OpenInterest"),
)


@dataclass(frozen=True)
class Header:
    """The column names, the number of rows before the data, and the text above the names.

    `tickers` has one entry a column where a second header row names them, as yfinance's does. `above` and `below`
    are the rows of captions next to the names.
    """

    names: tuple[str, ...]
    skip: int = 0
    title: str = ""
    tickers: tuple[str, ...] = ()
    above: tuple[tuple[str, ...], ...] = ()
    below: tuple[tuple[str, ...], ...] = ()

    @cached_property
    def numbered(self) -> tuple[str, ...]:
        """By column: "Close.0", "Close.1" and so on where a name is repeated, and otherwise nothing."""
        counts, seen, found = Counter(map(str.casefold, self.names)), Counter[str](), []
        for name in self.names:
            found.append(f"{name}.{seen[name.casefold()]}" if name and counts[name.casefold()] > 1 else "")
            seen[name.casefold()] += 1
        return tuple(found)

    @cached_property
    def stems(self) -> tuple[str, ...]:
        """The names without case, less what pandas adds to a repeated one: the second "Close" is "Close.1"."""
        names, found = set(map(str.casefold, self.names)), []
        for name in map(str.casefold, self.names):
            stem, _, place = name.rpartition(".")
            repeated = place.isdecimal() and (stem if place == "1" else f"{stem}.{int(place) - 1}") in names
            found.append(stem if repeated else name)
        return tuple(found)

    @property
    def labels(self) -> set[str]:
        """Every plain name by which a column can be chosen."""
        captions = [text for row in (*self.above, *self.below) for text in row]
        return {*map(plain, (*self.names, *self.numbered, *captions)), *map(caption_key, captions)}


def caption_key(caption: str) -> str:
    """The same for "SPX Index", "^GSPC" and "spx"."""
    return plain(underlying_of(tidy_ticker(_SECTOR.sub("", caption[:200]))))


def find_header(rows: Rows, settings: Settings) -> Header | None:
    """The row with the most known names above the data; None where there is no table."""
    named = {plain(name) for name in settings.named_columns}
    data = list(islice((number for number, row in enumerate(rows[:HEAD_ROWS]) if _is_data(row)), _ENOUGH_DATA_ROWS))
    rows = [[cell.strip() for cell in row] for row in rows[: data[-1] + 1 if data else HEAD_ROWS]]
    width = len(rows[data[-2:][0]]) if data else 0

    def merit(number: int) -> tuple[bool, int, int, int]:
        cells = [cell for cell in rows[number] if cell]
        known = sum(is_known(cell) or plain(cell) in named for cell in cells)
        return len(rows[number]) >= width - 1, known, len(cells), -number

    words = [
        number
        for number, row in enumerate(rows[: data[-1] if data else None])
        if any(row) and not any(_NUMBER.fullmatch(cell) or looks_like_date(cell) for cell in row[:1])
        if not _is_data(row) or (merit(number)[1] and not any(map(looks_like_date, row)) and number == data[0])
    ]
    best = max(words, key=merit, default=None)
    if best is None or (data and merit(best)[1] == 0 and (best > data[0] or merit(best)[2] < width - 1)):
        return Header(_usual_names(rows[data[0]]), skip=data[0]) if data else None

    skip = best + 1
    tickers: tuple[str, ...] = ()
    for number in range(max(best - 1, 0), min(best + 2, len(rows))):
        if number != best and [plain(cell) for cell in rows[number][:1]] == ["ticker"]:
            skip, tickers = max(skip, number + 1), tuple(rows[number])
    if tickers and skip < len(rows) and not any(rows[skip][1:]):
        skip += 1  # yfinance's third row holds only the word "Date"
    title = "\n".join(",".join(row) for row in rows[:best] if any(row))
    above = rows[max(best - _CAPTION_ROWS, 0) : best]
    below = takewhile(lambda row: not _is_data(row), rows[skip : skip + _CAPTION_ROWS])
    return Header(tuple(rows[best]), skip, title, tickers, tuple(map(tuple, above)), tuple(map(tuple, below)))


def _is_data(row: Sequence[str]) -> bool:
    cells = [cell for cell in map(str.strip, row) if cell]
    values = sum(bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell) for cell in cells)
    return values > 0 and 3 * values >= len(cells)


def _usual_names(row: Sequence[str]) -> tuple[str, ...]:
    """Names for a file that has none: those of a known layout, or else the columns' numbers."""
    numbers = tuple(str(number + 1) for number in range(len(row)))
    if len(row) >= len(_HISTORICAL_OPTION_DATA) and row[5].lower() in ("call", "put"):
        return _HISTORICAL_OPTION_DATA + numbers[len(_HISTORICAL_OPTION_DATA) :]
    if len(row) in (5, 6) and looks_like_date(row[0]):
        try:
            first, high, low, last = map(float, row[1:5])
        except ValueError:
            return numbers
        if low <= min(first, last) and high >= max(first, last):
            return _BARS[: len(row)]
    return numbers
