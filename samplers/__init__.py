"""MCMC and optimisation of any log-density."""

from .errors import NoFiniteStart, SamplerError
from .presets import SAMPLERS, make_sampler
from .protocols import Sampler, Step, Target

__all__ = ["SAMPLERS", "NoFiniteStart", "Sampler", "SamplerError", "Step", "Target", "make_sampler"]
