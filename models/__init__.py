"""Models, their priors and the data that they explain."""

from .affine.dynamics import Dynamics, Factor, Jump
from .checking.checker import check_model
from .contagion import Contagion
from .core.market_data import MarketData
from .core.parameters import Parameter
from .core.priors import LogitNormal, LogNormal, Normal, Prior, Uniform
from .families.hawkes import Hawkes
from .families.multi_factor import SVJ, SVJ2, SVJ3
from .families.multiscale import Multiscale
from .families.one_factor import SV, SVCJ, SVJR, SVJV
from .families.proportional_jumps import SVCDEJ, SVCEJ, SVCJI
from .model import Model
from .pricing.black import black_price, black_vega, implied_volatility, why_no_volatility
from .simulation.paths import NegativeVariance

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
    "Hawkes",
    "Jump",
    "LogNormal",
    "LogitNormal",
    "MarketData",
    "Model",
    "Multiscale",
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
