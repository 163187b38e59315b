"""The models that the command line and run files know by name."""

from .base import Model
from .one_factor import SV, SVCJ, SVJR, SVJV

MODELS: dict[str, type[Model]] = {model.__name__.lower(): model for model in (SV, SVJR, SVJV, SVCJ)}
