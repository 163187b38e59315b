"""Bayesian estimation of option-pricing models from index returns and option panels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import models
    from .data import load, read_options, read_prices
    from .fitting import fit, resume
    from .models.errors import InputError
    from .models.market import MarketData
    from .run import Run, read

__all__ = ["InputError", "MarketData", "Run", "fit", "load", "models", "read", "read_options", "read_prices", "resume"]

# Each name is imported on first use, because numba, pandas and xarray take seconds to load.
_HOMES = {
    "InputError": ".models.errors",
    "MarketData": ".models.market",
    "Run": ".run",
    "fit": ".fitting",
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
