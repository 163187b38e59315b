"""The models that the command line and run files know by name."""

from ..model import Model
from .hawkes import Hawkes
from .multi_factor import SVJ, SVJ2, SVJ3
from .multiscale import Multiscale
from .one_factor import SV, SVCJ, SVJR, SVJV
from .proportional_jumps import SVCDEJ, SVCEJ, SVCJI

MODELS: dict[str, type[Model]] = {
    "sv": SV,
    "svjr": SVJR,
    "svjv": SVJV,
    "svcj": SVCJ,
    "svj": SVJ,
    "svj2": SVJ2,
    "svj3": SVJ3,
    "multiscale": Multiscale,
    "hawkes": Hawkes,
    "svcdej": SVCDEJ,
    "svcej": SVCEJ,
    "svcji": SVCJI,
}
"""Run files store the keys, so those never change."""

SHIPPED_NAMES = frozenset(kind.__name__ for kind in MODELS.values())
