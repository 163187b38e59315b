"""Tables as CSV, in which no text can become a formula."""

import re
from collections.abc import Iterable

import pandas as pd

from .section import Section

# Spreadsheets in many locales split at semicolons or tabs, so a formula could also start after one of those.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def named(sections: Iterable[Section]) -> dict[str, pd.DataFrame]:
    """The sections' tables, each under a distinct file name made from the start of its caption."""
    tables: dict[str, pd.DataFrame] = {}
    for section in sections:
        for caption, table in section.tables.items():
            stem = "-".join(re.findall("[a-z0-9]+", re.split("[,.]", caption.lower())[0]))[:60] or "table"
            names = (stem, *(f"{stem}-{number}" for number in range(2, len(tables) + 3)))
            tables[next(name for name in names if name not in tables)] = table
    return tables


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns, unless that only counts the rows, and with one line of headings."""
    counts_rows = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    labels = [str(name or "") for name in table.index.names]
    return table.set_axis(headings, axis=1).reset_index(drop=counts_rows, names=labels, allow_duplicates=True)


def as_csv(table: pd.DataFrame) -> str:
    table = flat(table)
    columns = [
        column if column.dtype.kind in "biufM" else column.astype(object).map(_inert) for _, column in table.items()
    ]
    inert = pd.concat(columns, axis=1).set_axis([_inert(name) for name in table.columns], axis=1)
    return inert.to_csv(index=False, lineterminator="\r\n")


def _inert(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell
