"""The interest rates and dividend yields that an option panel has in columns of its own."""

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.types import Array
from .rate_units import rates_in
from .rates import Curve, by_slice
from .reading import Log
from .table import Table

_MEANINGS = ("rate", "dividend")


def own_rates(table: Table, names: dict[int, str]) -> dict[str, Array]:
    """By row. A column that cannot be understood is no reason to refuse the quotes, unless the user named it."""
    found = {}
    for meaning in () if table.settings.as_released else _MEANINGS:
        if (column := table.find(meaning, names, table.holds_numbers)) is None:
            continue
        try:
            if (abs(rates := rates_in(table, column, meaning)) > 1).any():
                raise InputError(f"{table.name}, column {table.header.names[column]!r}: a {meaning} is over 100%.")
        except InputError as error:
            if table.named(meaning) is not None:
                raise
            table.log.warn(f"{error} Until then that column is ignored.")
            continue
        if np.nan_to_num(rates).any() or meaning == "dividend" or table.named(meaning) is not None:  # or a placeholder
            found[meaning] = rates
            table.use(meaning, column)
    return found


def take_own_curves(quotes: pd.DataFrame, log: Log) -> tuple[Curve | None, Curve | None]:
    """The rates and the dividend yields. Their columns leave the quotes."""

    def taken(meaning: str) -> Curve | None:
        if meaning not in quotes:
            return None
        points = by_slice(quotes["origin"], quotes["date"], quotes["maturity"], quotes.pop(meaning))
        return None if points.empty else Curve(points, Log(f"the column {log.columns[meaning]!r}"), of_panel=True)

    return taken("rate"), taken("dividend")
