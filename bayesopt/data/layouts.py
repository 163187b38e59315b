"""From any vendor's layout of option quotes to one row a contract, with columns named by meaning."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from .aliases import NEWER_ALIASES, split_side
from .contracts import MORNING_ROOTS, modern_roots, parse_contract, tidy_ticker, underlying_of
from .maturities import is_whole_day
from .panel_rates import own_rates
from .quote_dates import quote_times
from .series import stated_scale, to_days
from .settings import remedy
from .table import Table

Columns = dict[str, Any]

_TYPES = {"c": "C", "call": "C", "calls": "C", "ce": "C", "p": "P", "put": "P", "puts": "P", "pe": "P"}
_MORNING = {"1": 1.0, "am": 1.0, "true": 1.0, "0": 0.0, "pm": 0.0, "false": 0.0}
_PRICED = ("bid", "ask", "price", "implied_volatility")
_LEVEL_IN_TITLE = re.compile(r"(?:Last:\s*|^\^?[A-Z]+ \(.*\),)(\d{1,3}(?:,\d{3})+\.\d+|\d+\.?\d*)")
_LARGEST_DECIMAL_VOLATILITY = 3.0  # for the median of a file


def holds_quotes(table: Table) -> bool:
    return any(table.find(meaning) is not None for meaning in ("strike", "expiry")) or any(
        _holds_contracts(table, column) for column in table.cells
    )


def extract_quotes(table: Table, prices: Callable[..., Columns] | None = None) -> pd.DataFrame:
    """Every row's contracts, unchecked. A meaning that the file lacks has no column. `prices` replaces `_prices`."""
    names = _names_by_side(table)
    sides = [side for side in names if side is not None or len(names) == 1]
    expiry = table.find("expiry", fits=lambda n: table.holds_dates(n) or names[None].get(n) != "maturity")
    keys = {"expiry": expiry, "contract": _contract_column(table, names[sides[0]]), "date": table.find("date")}
    for meaning, column in keys.items():
        if column is not None:
            table = table.data_rows(column, meaning)
            break

    shared = _shared_columns(table, names[None], expiry)
    parts = [pd.DataFrame(_one_side(table, side, names[side], shared, prices or _prices), copy=False) for side in sides]
    quotes = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    if "strike" in table.log.columns:
        quotes["strike"] = quotes["strike"] / _strike_unit(table, quotes)
    if table.settings.units.get("price") == "underlying" and not table.settings.on_vix:
        if "underlying" not in quotes:
            raise table.missing("underlying")
        for name in {"price", "bid", "ask"} & set(quotes):
            quotes[name] = quotes[name] * quotes["underlying"]
    return quotes.drop(columns="symbol_strike", errors="ignore")


def _names_by_side(table: Table) -> dict[str | None, dict[int, str]]:
    """Plain names by column: under None those of the whole row and, in a wide layout, under "C" and "P" the rest."""
    split = {column: split_side(table.header.names[column]) for column in table.cells}
    names: dict[str | None, dict[int, str]] = {None: {n: name for n, (side, name) in split.items() if side is None}}
    if _type_column(table) is not None:
        return names
    sided = {side: {n: name for n, (its, name) in split.items() if its == side} for side in "CP"}
    for side, prefix in (("C", "call"), ("P", "put")):
        # A column called "Calls" holds symbols or prices.
        sided[side] |= {n: "price" for n, name in sided[side].items() if name == "contract" and table.holds_numbers(n)}
        for meaning in ("bid", "ask", "price"):
            if (column := table.named(f"{prefix}_{meaning}")) is not None:
                sided[side] = {n: name for n, name in sided[side].items() if name != meaning} | {column: meaning}

    # Cboe's older downloads have no strike column: there the puts start at their symbols.
    middle = table.find("strike") or min(sided["P"], default=0)
    left, right = ({n: name for n, name in names[None].items() if (n < middle) == is_left} for is_left in (1, 0))
    if {"bid", "last", "price", "mid"} & set(left.values()) & set(right.values()):
        # The same names on both sides of the strike: calls come first unless a heading says otherwise.
        headings = ",".join((*table.header.names, table.header.title)).lower()
        puts_first = [*re.findall(r"\b(call|put)s?\b", headings), "call"][0] == "put"
        calls, puts = (right, left) if puts_first else (left, right)
        return names | {"C": calls | sided["C"], "P": puts | sided["P"]}

    def is_priced(among: dict[int, str]) -> bool:
        return any(table.find(meaning, among) in among for meaning in _PRICED)

    priced = [side for side in "CP" if is_priced(sided[side])]
    if len(priced) == 2 or not is_priced(names[None]):
        names.update({side: sided[side] for side in priced})
    return names


def _shared_columns(table: Table, names: dict[int, str], expiry: int | None) -> Columns:
    columns: Columns = {"origin": table.origin}
    if expiry is not None:
        stamps = table.stamps(table.use("expiry", expiry))
        columns["expiry"] = to_days(stamps)
        hours = (stamps - columns["expiry"]) / np.timedelta64(1, "h")
        if (hours > 0).any() and not is_whole_day(hours).any():
            columns["expiry_hour"] = hours
    columns |= numbers_of(table, names, "strike", "forward", "vendor_forward", "discount", "price_scale", "vega_scale")
    columns |= numbers_of(table, names, "external") | own_rates(table, names)
    if "rate" in columns and table.named("rate") is not None and table.named("discount") is None:
        columns.pop("discount", None)
        table.log.columns.pop("discount", None)
    if table.settings.on_vix and "forward" not in columns and (column := table.find("future", names)) is not None:
        columns["forward"] = table.numbers(table.use("forward", column))
    if (underlying := _underlying(table, names)) is not None:
        columns["underlying"] = np.where(underlying > 0, underlying, np.nan)
    if (column := _type_column(table)) is not None:
        columns["type"] = table.labels(table.use("type", column), lambda text: _TYPES[text.lower()], "a call or a put")

    def is_ticker(column: int) -> bool:
        if names.get(column) in ("secid", "permno"):
            return True
        if names.get(column) == "symbol" and "exdate" in names.values():  # OptionMetrics' name for the contract
            return False
        return not (table.holds_numbers(column) or table.mostly(column, lambda text: sum(map(str.isdigit, text)) >= 6))

    for meaning in ("ticker", "root"):
        if (column := table.find(meaning, names, is_ticker)) is not None:
            columns[meaning] = table.labels(table.use(meaning, column), tidy_ticker)
    if (column := table.find("style", names)) is not None:
        american = table.labels(table.use("style", column), lambda text: float(text.upper().startswith("A")))
        columns["american"] = np.asarray(american, np.float32)

    def is_flag(column: int) -> bool:  # under "settlement", iVolatility has a price
        words = {text.lower() for text in table.sample(column)}
        return names.get(column) != "settlement" or words <= {"am", "pm"}

    if (column := table.find("settlement", names, is_flag)) is not None:
        morning = table.labels(table.use("settlement", column), lambda text: _MORNING[text.lower()], "AM or PM")
        columns["morning"] = np.asarray(morning, np.float32)
    return columns


def _one_side(
    table: Table, side: str | None, names: dict[int, str], shared: Columns, prices: Callable[..., Columns]
) -> Columns:
    columns = dict(shared)
    if side is not None:
        columns["type"] = pd.Categorical.from_codes(np.full(len(table), "CP".index(side)), pd.Index(["C", "P"]))
    if (column := _contract_column(table, names)) is not None:
        terms = _contract_terms(table, table.use("contract", column))
        columns = terms | {"symbol_strike": terms["strike"]} | columns
    if "strike" not in columns:
        raise table.missing("strike")
    columns |= prices(table, names, has_type="type" in columns) | numbers_of(table, names, "volume", "open_interest")
    named = [meaning for meaning in ("ticker", "root") if meaning in columns]
    underlyings = {underlying_of(each) for meaning in named for each in columns[meaning].categories}
    columns |= quote_times(table, columns.get("expiry"), underlyings)

    for meaning in () if table.settings.as_released else named:
        if (modern := modern_roots(columns[meaning], columns["stamp"], columns["strike"])) is not columns[meaning]:
            columns[meaning] = modern
            columns.setdefault("root", modern)
    ticker = columns.get("ticker")
    if (
        "root" not in columns
        and ticker is not None
        and any(underlying_of(t) != t for t in set(ticker.categories) - {"GSPC"})
    ):
        columns["root"] = ticker  # "SPX" alone may name the index, but beside "SPXW" it is a root
    if "root" in columns:
        columns.setdefault("ticker", columns["root"])
        columns.setdefault("morning", columns["root"].isin(MORNING_ROOTS).astype(np.float32))
    return columns


def _prices(table: Table, names: dict[int, str], *, has_type: bool) -> Columns:
    """Bid and ask; or else one price; or else a volatility, to be priced once the forward is known."""
    chosen = [meaning for meaning in ("price", "implied_volatility") if table.named(meaning) is not None]
    found = {meaning: table.find(meaning, names) for meaning in (*_PRICED, "bid_volatility", "ask_volatility")}
    found["price"] = table.find(
        "price", names, lambda n: names[n] not in NEWER_ALIASES["price"] or _holds_prices(table, n)
    )
    two_sided = found["bid"] is not None and found["ask"] is not None and not chosen
    if has_type and two_sided:
        columns = numbers_of(table, names, "bid", "ask")
        return columns | {"price": (columns["bid"] + columns["ask"]) / 2, "two_sided": True}
    if has_type and found["price"] is not None and chosen != ["implied_volatility"]:
        if re.match("last|close", names.get(found["price"], "")):
            table.log.note("The prices are those of last trades, which may be stale.")
        return {"price": table.numbers(table.use("price", found["price"]))}

    # A smile without a type column has volatilities for its bid and ask, on a forward of its own.
    smile = two_sided and "forward" in table.log.columns
    sources = [("bid_volatility", "ask_volatility"), ("implied_volatility",), ("bid", "ask")]
    for meanings in sources[1:] if "implied_volatility" in chosen else sources:
        used = [column for meaning in meanings if (column := found[meaning]) is not None]
        if len(used) == len(meanings) and (smile or "bid" not in meanings):
            sides = list(numbers_of(table, names, *meanings).values())
            volatility = np.mean(sides, axis=0)
            percent = pd.Series(volatility).median() > _LARGEST_DECIMAL_VOLATILITY
            if "bid" in meanings and percent:
                break
            scale = stated_scale(table, used[0], "implied_volatility") or (0.01 if percent else 1.0)
            table.log.note(f"Prices are computed from volatilities in {'decimals' if scale == 1 else 'percent'}.")
            if not has_type and found["price"] is not None:
                break
            spread = {"bid_volatility": sides[0] * scale, "ask_volatility": sides[1] * scale} if sides[1:] else {}
            return {"volatility": volatility * scale} | spread
    if has_type and (column := table.find("fallback_price", names)) is not None:
        return {"price": table.numbers(table.use("price", column))}
    raise table.missing("price" if has_type or (found["price"] is None and not two_sided) else "type")


def _holds_prices(table: Table, column: int) -> bool:
    """A settlement column may hold flags, zeros or dates instead."""
    return (
        table.holds_numbers(column)
        and not table.holds_dates(column)
        and not np.isin(np.nan_to_num(table.numbers(column)), (0, 1)).all()
    )


def _underlying(table: Table, names: dict[int, str]) -> np.ndarray | None:
    if (column := table.find("underlying", names, table.holds_numbers)) is not None:
        return table.numbers(table.use("underlying", column))
    for meanings in (("underlying_bid", "underlying_ask"), ("active_underlying",)):
        sides = list(numbers_of(table, names, *meanings).values())
        if len(sides) == len(meanings) and (np.min(sides, axis=0) > 0).any():
            return np.mean(sides, axis=0) * (np.min(sides, axis=0) > 0)
    matches = {number: _LEVEL_IN_TITLE.search(title) for number, title in table.titles.items()}
    levels = {number: float(match[1].replace(",", "")) for number, match in matches.items() if match}
    if not levels:
        return None
    table.log.columns["underlying"] = "(the title)"
    return pd.Series(table.file_numbers).map(levels).to_numpy(float)


def _strike_unit(table: Table, quotes: pd.DataFrame) -> int:
    """1000 where strikes are in thousandths, as OptionMetrics has them."""
    if (unit := table.settings.units.get("strike")) is not None:
        return 1000 if unit == "thousandths" else 1
    strike = quotes["strike"].median()
    levels = [
        quotes[name].median() for name in ("symbol_strike", "underlying", "forward", "vendor_forward") if name in quotes
    ]
    level = next((level for level in levels if level > 0), None)
    vendor_name = split_side(table.log.columns["strike"])[1] == "strikeprice" and "exdate" in table.log.names_seen
    if level is not None:
        thousandths = strike > 100 * level
    elif table.settings.on_vix:
        thousandths = strike > 10_000
    elif "price" not in quotes:
        thousandths = strike > 200_000 or (vendor_name and strike > 10_000)
    else:
        # In currency, some option of a chain costs more than this share of a typical strike; in thousandths, none.
        thousandths = strike >= 1000 and quotes["price"].max() < (0.005 if vendor_name else 0.002) * strike
        if thousandths and not vendor_name and strike < 200_000:
            raise InputError(
                f"{table.name}, column {table.log.columns['strike']!r}: strikes near {strike:g} may be in thousandths. "
                f"Set {remedy('units', 'thousandths', 'strike')} or {remedy('units', 'currency', 'strike')}."
            )
    if thousandths:
        table.log.note("Strikes are divided by 1000.")
    return 1000 if thousandths else 1


def numbers_of(table: Table, names: dict[int, str], *meanings: str) -> Columns:
    found = {meaning: table.find(meaning, names) for meaning in meanings}
    return {meaning: table.numbers(table.use(meaning, n)) for meaning, n in found.items() if n is not None}


def _type_column(table: Table) -> int | None:
    return table.find("type", fits=lambda n: table.mostly(n, lambda text: text.lower() in _TYPES))


def _holds_contracts(table: Table, column: int) -> bool:
    return table.mostly(column, parse_contract)


def _contract_column(table: Table, names: dict[int, str]) -> int | None:
    column = table.find("contract", names, lambda n: any(map(parse_contract, table.sample(n))))
    return next((n for n in names if _holds_contracts(table, n)), None) if column is None else column


def _contract_terms(table: Table, column: int) -> Columns:
    symbols = table.labels(column)
    unknown = (None, None, None, np.nan)
    terms = pd.DataFrame(
        [*(parse_contract(symbol) or unknown for symbol in symbols.categories), unknown],  # code -1 takes the last
        columns=["root", "expiry", "type", "strike"],
    ).astype({"root": "category", "expiry": "datetime64[ns]", "type": "category"})
    return {
        name: terms[name].array.take(symbols.codes)
        if name in ("root", "type")
        else terms[name].to_numpy()[symbols.codes]
        for name in terms
    }
