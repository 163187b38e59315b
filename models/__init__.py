"""Models, their priors and the data that they explain."""

from .base import Model
from .market import MarketData
from .one_factor import SV, SVCJ, SVJR, SVJV
from .pricing.black import black_price, black_vega, implied_volatility, why_no_volatility
from .priors import LogitNormal, LogNormal, Normal, Prior, Uniform
from .simulation import NegativeVariance

__all__ = [
    "SV",
    "SVCJ",
    "SVJR",
    "SVJV",
    "LogNormal",
    "LogitNormal",
    "MarketData",
    "Model",
    "NegativeVariance",
    "Normal",
    "Prior",
    "Uniform",
    "black_price",
    "black_vega",
    "implied_volatility",
    "why_no_volatility",
]
