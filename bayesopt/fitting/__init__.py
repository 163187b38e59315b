"""The functions that fit, and the one loop that they share."""

from ..estimators.convergence import ConvergenceWarning

__all__ = ["ConvergenceWarning"]
