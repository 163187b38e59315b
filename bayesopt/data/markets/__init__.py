"""The inputs of the contagion model: appendices C and D of Boswijk, Laeven, Lalu and Vladimirov.

intraday          the jump-robust spot variance of each day
ticks             one price a contract from a day's trades and quotes
early_exercise    American quotes as the European ones of the same volatility
smiles, grid      the quotes of each smile, and their interpolation to one maturity and fixed strikes
loading           every market read, and all put on one calendar
"""

from .loading import load_markets

__all__ = ["load_markets"]
