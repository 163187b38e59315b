"""The samplers by name, with their defaults."""

from numbers import Integral
from typing import Any

from ..core.errors import SamplerError
from ..core.protocols import Sampler, Target
from .delayed_acceptance import CHAINS, DelayedAcceptance
from .ensemble import Ensemble
from .orthogonal import Orthogonal
from .orthogonal_kernel import PAPER, TUNED
from .piloted import Piloted

SAMPLERS = ("orthogonal", "paper", "emcee")
MOST_CHAINS = 10_000


def make_sampler(
    name: str,
    target: Target,
    seed: int,
    *,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
) -> Sampler[Any]:
    """The sampler called `name`, one of `SAMPLERS`, bound to a target and a seed.

    `warmup` counts iterations; "orthogonal" finds its own length when it is None. `draws`, the draws a chain that
    will be kept, serves only to give "paper" its burn-in of 40%. `make_sampler(name, target, seed, **sampler.settings)`
    makes the same sampler again.
    """
    if name not in SAMPLERS:
        raise SamplerError(f"unknown sampler {name!r}: choose from {', '.join(SAMPLERS)}")
    dimension = target.dimension
    if dimension < 1:
        raise SamplerError("there is nothing to sample: no parameter is free")
    if isinstance(chains, Integral) and chains > MOST_CHAINS:
        raise SamplerError(f"chains must be at most {MOST_CHAINS:,}, not {chains:,}")
    seed = _whole("seed", seed, 0)
    warmup = None if warmup is None else _whole("warmup", warmup, 0)
    draws = None if draws is None else _whole("draws", draws, 1)
    if name == "emcee":
        walkers = max(10, 2 * dimension + 4) if chains is None else chains
        walkers = _whole(f"chains (emcee's walkers, for {dimension} parameters)", walkers, max(4, 2 * dimension))
        return Ensemble(target, seed, walkers, 40 * dimension if warmup is None else warmup)
    if name == "orthogonal" and getattr(target, "screens", False):
        return DelayedAcceptance(target, seed, _whole("chains", CHAINS if chains is None else chains, 2), warmup)
    chains = _whole("chains", 10 if chains is None else chains, 2)
    if name == "orthogonal":
        kind = Piloted if warmup is None and getattr(target, "piloted", False) else Orthogonal
        return kind(target, seed, TUNED, chains, warmup)
    if warmup is None:
        warmup = 150 * dimension if draws is None else round(2 * draws / 3)
    return Orthogonal(target, seed, PAPER, chains, warmup)


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SamplerError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
