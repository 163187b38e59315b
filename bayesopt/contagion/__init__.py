"""Fitting jump contagion between markets, and what a fit says. docs/contagion.md is the manual."""

from ..fitting.contagion import fit_contagion, resume_contagion
from .plots import plot_contagion_matrix, plot_intensities, plot_jump_effect
from .tables import contagion_matrix, halves, intensities, jump_effect, misfit
from .uncertainty import fitted_model

__all__ = [
    "contagion_matrix",
    "fit_contagion",
    "fitted_model",
    "halves",
    "intensities",
    "jump_effect",
    "misfit",
    "plot_contagion_matrix",
    "plot_intensities",
    "plot_jump_effect",
    "resume_contagion",
]
