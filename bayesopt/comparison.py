"""A released import path of `compare`."""

from .analysis.comparison import ComparisonWarning, compare

__all__ = ["ComparisonWarning", "compare"]
