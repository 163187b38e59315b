"""MCMC and optimisation of any log-density."""

from .core.errors import NoFiniteStart, SamplerError
from .core.protocols import Sampler, Step, Target
from .mcmc.presets import SAMPLERS, make_sampler

__all__ = ["SAMPLERS", "NoFiniteStart", "Sampler", "SamplerError", "Step", "Target", "make_sampler"]
