"""A released import path of `study`."""

from .analysis.figures import Study
from .analysis.opening import study

__all__ = ["Study", "study"]
