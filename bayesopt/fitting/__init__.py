"""The functions that fit, and the one loop that they share."""

from .driver import ConvergenceWarning

__all__ = ["ConvergenceWarning"]
