"""The models that the command line and run files know by name."""

from ..model import Model
from .multi_factor import SVJ, SVJ2, SVJ3
from .one_factor import SV, SVCJ, SVJR, SVJV
from .proportional_jumps import SVCDEJ, SVCEJ, SVCJI

MODELS: dict[str, type[Model]] = {
    model.__name__.lower(): model for model in (SV, SVJR, SVJV, SVCJ, SVJ, SVJ2, SVJ3, SVCDEJ, SVCEJ, SVCJI)
}
