"""Bayesian estimation of option-pricing models from index returns and option panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import models
    from .answers import study
    from .calibration import calibrate
    from .comparison import compare
    from .contagion import fit_contagion
    from .data import load, read_options, read_prices
    from .fitting import fit, resume
    from .markets import load_markets
    from .models.core.errors import InputError
    from .models.core.market_data import MarketData
    from .pages import report
    from .plain import sample
    from .replications import replicate
    from .run import Run, read

__all__ = [
    "InputError",
    "MarketData",
    "Run",
    "calibrate",
    "compare",
    "fit",
    "fit_contagion",
    "load",
    "load_markets",
    "models",
    "read",
    "read_options",
    "read_prices",
    "replicate",
    "report",
    "resume",
    "sample",
    "study",
]

# Each name is imported on first use, because numba, pandas and xarray take seconds to load.
_HOMES = {
    "InputError": ".models.errors",
    "MarketData": ".models.market",
    "Run": ".run",
    "fit": ".fitting",
    "calibrate": ".calibration",
    "compare": ".comparison",
    "fit_contagion": ".contagion",
    "load_markets": ".markets",
    "replicate": ".replications",
    "sample": ".plain",
    "study": ".answers",
    "report": ".pages",
    "load": ".data",
    "read": ".run",
    "read_options": ".data",
    "read_prices": ".data",
    "resume": ".fitting",
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module(".models", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("bayesopt-sv")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
