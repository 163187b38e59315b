"""Reading market data as vendors deliver it.

files, text, header, sources   bytes to a `Table` of raw cells
workbooks, packages            the same for spreadsheets, SAS, Stata, R, MATLAB and `pandas_stores`
table, numbers, dates          cells to values
history, rates, layouts        columns to meanings, by the one table in `aliases`
quotes, forwards, selection    quotes checked, completed and chosen, in the order of `cleaning`
bins, weekly                   the most traded quote of each bin; Wednesdays' smiles, resampled
volatilities, futures          the VIX, its futures and realized variance, and their units
calendars, spacing, maturities holidays, the periods in a year, and the time to settlement
trading_days, loading          all the sources on one calendar
"""

from .loading import load
from .readers import read_options, read_prices

__all__ = ["load", "read_options", "read_prices"]
