"""Bayesian estimation of option-pricing models from index returns and option panels."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import contagion as contagion
    from . import data as data
    from . import fitting as fitting
    from . import models
    from . import samplers as samplers
    from .analysis.comparison import ComparisonWarning, compare
    from .analysis.opening import study
    from .data import load, read_options, read_prices
    from .data.markets import load_markets
    from .fitting import ConvergenceWarning
    from .fitting.any_density import sample
    from .fitting.batches import fit_many, fit_rolling
    from .fitting.calibration import calibrate
    from .fitting.contagion import fit_contagion
    from .fitting.driver import fit, resume
    from .fitting.replications import replicate
    from .models.core.errors import InputError
    from .models.core.market_data import MarketData
    from .pages import report
    from .results.run import Run, read
    from .results.side_by_side import table

    __version__: str
    answers: Any  # these three only forward earlier names
    comparison: Any
    markets: Any

__all__ = [
    "ComparisonWarning",
    "ConvergenceWarning",
    "InputError",
    "MarketData",
    "Run",
    "calibrate",
    "compare",
    "fit",
    "fit_contagion",
    "fit_many",
    "fit_rolling",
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
    "table",
]

# Each name is imported on first use, because numba, pandas and xarray take seconds to load.
_HOMES = {
    "ComparisonWarning": ".analysis.comparison",
    "ConvergenceWarning": ".fitting",
    "InputError": ".models.core.errors",
    "MarketData": ".models.core.market_data",
    "Run": ".results.run",
    "calibrate": ".fitting.calibration",
    "compare": ".analysis.comparison",
    "fit": ".fitting.driver",
    "fit_contagion": ".fitting.contagion",
    "fit_many": ".fitting.batches",
    "fit_rolling": ".fitting.batches",
    "load": ".data",
    "load_markets": ".data.markets",
    "read": ".results.run",
    "read_options": ".data",
    "read_prices": ".data",
    "replicate": ".fitting.replications",
    "report": ".pages",
    "resume": ".fitting.driver",
    "sample": ".fitting.any_density",
    "study": ".analysis.opening",
    "table": ".results.side_by_side",
}
_MODULES = ("answers", "comparison", "contagion", "data", "fitting", "markets", "models", "samplers")


def _on_first_use(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version("bayesopt-sv")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would pass any misspelt name
    __getattr__ = _on_first_use

# A checkout without symbolic links has plain files for `models` and `samplers`, whose folders lie beside this one.
if Path(__file__).with_name("models").is_file():
    __path__.append(str(Path(__file__).parents[1]))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
