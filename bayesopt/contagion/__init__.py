"""Fitting jump contagion between markets, and what a fit says. docs/contagion.md is the manual."""

from ..fitting.contagion import fit_contagion, resume_contagion
from .plots import plot_contagion_matrix, plot_intensities, plot_jump_effect
from .tables import contagion_matrix, fitted_model, intensities, jump_effect

__all__ = [
    "contagion_matrix",
    "fit_contagion",
    "fitted_model",
    "intensities",
    "jump_effect",
    "plot_contagion_matrix",
    "plot_intensities",
    "plot_jump_effect",
    "resume_contagion",
]
