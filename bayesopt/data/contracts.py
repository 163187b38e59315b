"""What a contract's symbol says: its root, its underlying, its terms, its settlement time and its style."""

import re
import unicodedata
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..models.core.errors import InputError
from .dates import full_year
from .reading import Log
from .settings import Settings, remedy

MORNING_ROOTS = frozenset({"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"})
US_INDICES = frozenset({"SPX", "XSP", "XEO", "NDX", "XND", "MNX", "RUT", "MRUT", "DJX", "VIX", "MXEA", "MXEF"})
EUROPEAN = (  # in style
    US_INDICES
    | {"DAX", "ODAX", "SX5E", "OESX", "UKX", "FTSE", "SMI", "CAC", "AEX", "NKY", "N225", "HSI", "NIFTY", "XJO"}
    | {"BANKNIFTY", "FINNIFTY", "SENSEX", "KOSPI200", "TXO", "OMXS30"}
)
_UNDERLYINGS = {
    **dict.fromkeys(("SPXW", "SPXPM", "SPXQ", "GSPC"), "SPX"),
    **{"NDXP": "NDX", "RUTW": "RUT", "RUTQ": "RUT", "VIXW": "VIX"},
}
# Until 2010 one index had many roots. Some are now the tickers of shares.
_OLD_MORNING = "SPB SPL SPQ SPT SPV SPZ SVP SXB SXG SXM SXY SXZ SYF SYG SYU SYV SYZ SZJ SZP SZT SZU SZV JXA JXB JXD JXE"
_OLD_QUARTERLY = "QSE QSZ QZQ SAQ SKQ SLQ SQG SQP SQU SZQ"
_OLD_ROOTS = dict.fromkeys(_OLD_MORNING.split(), "SPX") | dict.fromkeys(_OLD_QUARTERLY.split(), "SPXQ")
_NEW_SYMBOLS = np.datetime64("2010-07-01")
_OCC = re.compile(r"(?:O:|[.\-^])?([A-Z][A-Z\d.]{0,5}?)[ _]*(\d\d)([01]\d)([0-3]\d)([CP])(\d+(?:\.\d+)?)")
_OLD_CBOE = re.compile(r".*\(([A-Z]+)(\d\d)([0-3]\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")


class Contract(NamedTuple):
    root: str
    expiry: datetime
    type: str
    strike: float


def parse_contract(symbol: str) -> Contract | None:
    """The terms in an OCC symbol such as "SPXW  220207C04500000", or in Cboe's older "(SPX1119C1050-E)"."""
    symbol = symbol[:80].upper()
    try:
        if match := _OCC.fullmatch(symbol):
            root, year, month, day, side, strike = match.groups()
            # The standard has eight digits of thousandths. OptionMetrics leaves out the zeros; brokers write currency.
            thousandths = "." not in strike and (len(strike) >= 6 or " " in symbol)
            expiry = datetime(full_year(int(year)), int(month), int(day))
            return Contract(root, expiry, side, float(strike) / (1000 if thousandths else 1))
        if match := _OLD_CBOE.fullmatch(symbol):
            root, year, day, letter, strike = match.groups()
            is_put, month = divmod(ord(letter) - ord("A"), 12)
            return Contract(root, datetime(full_year(int(year)), month + 1, int(day)), "CP"[is_put], float(strike))
    except ValueError:
        pass
    return None


def tidy_ticker(ticker: str) -> str:
    return unicodedata.normalize("NFKC", ticker).upper().strip("^$._").removesuffix(".X")


def underlying_of(root: str) -> str:
    return _UNDERLYINGS.get(root, root)


def underlyings_of(quotes: pd.DataFrame) -> set[str]:
    return {underlying_of(ticker) for ticker in quotes["ticker"].dropna().unique()} if "ticker" in quotes else set()


def modern_roots(roots: pd.Categorical, stamps: np.ndarray, strikes: np.ndarray) -> pd.Categorical:
    """With today's roots for the old ones of the S&P 500, whose strikes tell them from shares of the same name."""
    old = np.asarray(roots.isin(_OLD_ROOTS)) & (stamps < _NEW_SYMBOLS)
    if not old.any() or not np.nanmedian(strikes[old]) >= 200:
        return roots
    return pd.Categorical(
        np.where(old, np.asarray(roots.map(_OLD_ROOTS, na_action="ignore"), object), np.asarray(roots, object))
    )


def choose_underlying(tickers: pd.Categorical, settings: Settings, log: Log) -> NDArray[np.bool_]:
    """Which rows belong to the one underlying to read. Roots of one index, such as SPX and SPXW, go together."""
    present = sorted({underlying_of(ticker) for ticker in tickers.remove_unused_categories().categories})
    chosen = None if settings.symbol is None else underlying_of(tidy_ticker(str(settings.symbol)))
    listed = ", ".join(present[:20]) + (", ..." if len(present) > 20 else "")
    if settings.on_vix and len(present) > 1:
        if "VIX" not in present:
            raise InputError(f"{log.label} holds {listed}, and none is called VIX. Give the VIX a file of its own.")
        chosen = "VIX"
    if chosen is None and len(present) > 1:
        raise InputError(
            f"{log.label} holds {len(present)} underlyings: {listed}. Choose one with {remedy('symbol', present[0])}."
        )
    if chosen is None:
        return np.ones(len(tickers), bool)
    if chosen not in present:
        raise InputError(f"{log.label} has nothing on {settings.symbol!r}. Choose the symbol from: {listed}.")
    return np.asarray(tickers.isin([ticker for ticker in tickers.categories if underlying_of(ticker) == chosen]))
