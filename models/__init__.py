"""Models, their priors and the data that they explain."""

from .affine import Dynamics, Factor, Jump
from .base import Model
from .checker import check_model
from .contagion import Contagion
from .market import MarketData
from .multi_factor import SVJ, SVJ2, SVJ3
from .one_factor import SV, SVCJ, SVJR, SVJV
from .parameters import Parameter
from .pricing.black import black_price, black_vega, implied_volatility, why_no_volatility
from .priors import LogitNormal, LogNormal, Normal, Prior, Uniform
from .proportional_jumps import SVCDEJ, SVCEJ, SVCJI
from .simulation import NegativeVariance

__all__ = [
    "SV",
    "SVCDEJ",
    "SVCEJ",
    "SVCJ",
    "SVCJI",
    "SVJ",
    "SVJ2",
    "SVJ3",
    "SVJR",
    "SVJV",
    "Contagion",
    "Dynamics",
    "Factor",
    "Jump",
    "LogNormal",
    "LogitNormal",
    "MarketData",
    "Model",
    "NegativeVariance",
    "Normal",
    "Parameter",
    "Prior",
    "Uniform",
    "black_price",
    "black_vega",
    "check_model",
    "implied_volatility",
    "why_no_volatility",
]
