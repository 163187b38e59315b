"""The account of a reading: what was recognised, what was assumed and which rows were dropped."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

LINES_PER_FILE = 1 << 32  # a row's origin is its file's number times this, plus its line
_LINES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reading:
    """What `read_prices` and `read_options` found. Print it for a report.

    Attributes:
        kind: "prices", "option quotes" or "rates".
        table: The rows kept, in date order.
        files: The files read.
        columns: The file's name for each meaning that was used.
        dropped_rows: The `file`, `line` and `reason` of each row left out.
        notes: What was assumed, a sentence each.
    """

    kind: str
    table: pd.DataFrame
    files: tuple[str, ...]
    columns: Mapping[str, str]
    dropped_rows: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return {str(reason): int(count) for reason, count in self.dropped_rows["reason"].value_counts().items()}

    def __repr__(self) -> str:
        more = f" and {len(self.files) - 1:,} more" if len(self.files) > 1 else ""
        dates = self.table["date"].dropna()
        span = (
            f" on {count(dates.nunique(), 'date')}, {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
            if len(dates)
            else ""
        )
        lines = [f"{self.files[0]}{more}: {self.kind}", f"Kept {count(len(self.table), 'row')}{span}", "Columns"]
        lines += [f"  {meaning:<20}{name}" for meaning, name in self.columns.items()]
        lines.append(f"Dropped {count(len(self.dropped_rows), 'row')}")
        for reason, number in self.dropped.items():
            first = self.dropped_rows[self.dropped_rows["reason"] == reason].head(_LINES_SHOWN)
            first = first[first["file"] == first["file"].iloc[0]]
            where = f"{Path(first['file'].iloc[0]).name}, " if more else ""
            shown = ", ".join(map(str, first["line"].unique())) + (", ..." if number > len(first) else "")
            lines.append(f"  {number:>9,}  {reason} ({where}line {shown})")
        return "\n".join([*lines, *(["Notes"] if self.notes else []), *(f"  {note}" for note in self.notes)])


class DataWarning(UserWarning):
    """The data were read, on an assumption that may be wrong."""


@dataclass
class Log:
    """Collects the account of one source while it is read. `label` names the source in messages."""

    label: str
    files: list[str] = field(default_factory=list)
    on_disk: bool = True
    columns: dict[str, str] = field(default_factory=dict)
    names_seen: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    origins: dict[str, list[NDArray[np.int64]]] = field(default_factory=dict)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.notes:
            warnings.warn(sentence, DataWarning, stacklevel=2)
        self.note(sentence)

    def record(self, reason: str, origins: NDArray[np.int64]) -> None:
        if len(origins):
            self.origins.setdefault(reason, []).append(origins)

    def drop(self, rows: pd.DataFrame, rules: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """`rows`, which is used up, without those that break a rule. Each is recorded under the first it breaks."""
        kept = np.ones(len(rows), bool)
        for reason, broken in rules.items():
            broken = np.asarray(broken, bool) & kept
            self.record(reason, rows["origin"].to_numpy()[broken])
            kept &= ~broken
        return rows if kept.all() else move_rows(rows, kept)

    @property
    def dropped(self) -> dict[str, int]:
        return {reason: sum(map(len, origins)) for reason, origins in self.origins.items()}

    def describe_dropped(self) -> str:
        return "; ".join(f"{reason}: {number:,}" for reason, number in self.dropped.items())

    def place(self, origin: int, column: str | None = None) -> str:
        """The file, the line and the column, as messages begin."""
        file, line = divmod(int(origin), LINES_PER_FILE)
        place = f"{self.files[file]}, {'line' if self.on_disk else 'row'} {line}"
        return place if column is None else f"{place}, column {column!r}"

    def reading(self, kind: str, table: pd.DataFrame) -> Reading:
        origins = np.concatenate([np.empty(0, np.int64), *(part for parts in self.origins.values() for part in parts)])
        reasons = np.repeat(np.arange(len(self.origins)), list(self.dropped.values()))
        order = np.argsort(origins, kind="stable")
        dropped_rows = pd.DataFrame(
            {
                "file": pd.Categorical(self.files).take(origins[order] // LINES_PER_FILE),
                "line": origins[order] % LINES_PER_FILE,
                "reason": pd.Categorical.from_codes(reasons[order], pd.Index(list(self.origins), dtype=object)),
            }
        )
        return Reading(
            kind=kind,
            table=table,
            files=tuple(self.files),
            columns=self.columns,
            dropped_rows=dropped_rows,
            notes=tuple(self.notes),
        )


def move_rows(rows: pd.DataFrame, chosen: np.ndarray) -> pd.DataFrame:
    """The chosen rows as a new table. `rows` is emptied a column at a time, so that a panel is never held twice."""
    return pd.DataFrame({name: rows.pop(name).array[chosen] for name in list(rows)}, copy=False)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
