"""One simulated day of any model, by either kind of step. States are (path, factor)."""

import numpy as np
from numpy.typing import NDArray

from ..affine.dynamics import Coefficients
from ..affine.positive_step import cut_ends, diffusion_moments
from ..core.types import Array

Counts = NDArray[np.int64]
_MOST_EXPECTED = 1e6  # jumps a day, on a path that has exploded


def daily_steps(
    law: Coefficients, state: Array, rng: np.random.Generator, jumping: bool | None = None
) -> tuple[Array, Array]:
    """Each path's return, and its next factors followed by its `JUMP_STATES`; given `jumping`, unless that is None."""
    if not law.positive_step:
        return _euler_steps(
            law if jumping is None else law._replace(intensity=1e30 * jumping * law.intensity), state, rng
        )
    means, variances, slopes, own = diffusion_moments(law, state)
    ends = cut_ends(means, variances, rng.standard_normal(state.shape))
    diffusive = (ends - means) @ slopes + np.sqrt(own) * rng.standard_normal(len(state))
    expected = expected_jumps(law, state)
    if jumping:
        counts = further_jumps(expected, rng) + (np.arange(len(law.mean)) == _pick_kind(expected, rng)[:, None])
    else:
        counts = rng.poisson(expected * (jumping is None))
    return_jump, moves = summed_jumps(law, counts, rng)
    returns = (law.return_drift[0] + state @ law.return_drift[1:]) * law.dt + diffusive + return_jump
    return returns, np.column_stack([ends + moves, counts.any(axis=1), return_jump, moves @ law.variance[1:]])


def expected_jumps(law: Coefficients, state: Array) -> Array:
    """Of each kind, in a day."""
    return np.clip((law.intensity[:, 0] + np.maximum(state, 0) @ law.intensity[:, 1:].T) * law.dt, 0, _MOST_EXPECTED)


def jump_chance(law: Coefficients, expected: Array) -> Array:
    """That a day has any."""
    total = expected.sum(axis=-1)
    return -np.expm1(-total) if law.positive_step else np.minimum(total, 1)


def further_jumps(expected: Array, rng: np.random.Generator) -> Counts:
    """Of each kind, after the first jump of a day that has one."""
    total = expected.sum(axis=-1, keepdims=True) + 1e-300
    arrival = -np.log1p(rng.random(total.shape) * np.expm1(-total)) / total
    return rng.poisson(expected * np.maximum(1 - arrival, 0))


def summed_jumps(law: Coefficients, counts: Counts, rng: np.random.Generator) -> tuple[Array, Array]:
    """The moves of the log price and of the factors, from so many jumps of each kind."""
    jumped = counts.any(axis=-1)
    return_jump, sizes, counts = np.zeros(jumped.shape), np.zeros(counts.shape), counts[jumped]
    sizes[jumped] = np.where(law.fixed, counts, rng.gamma(counts))
    spread = np.sqrt(counts @ law.sd**2) * rng.standard_normal(len(counts)) + rng.gamma(counts) @ law.tail
    return_jump[jumped] = counts @ law.mean + sizes[jumped] @ law.slope + spread
    return return_jump, sizes @ law.moves


def _pick_kind(expected: Array, rng: np.random.Generator) -> Counts:
    reached = np.cumsum(expected, axis=1)
    return np.asarray((reached < rng.random((len(reached), 1)) * reached[:, -1:]).sum(axis=1))


def _euler_steps(law: Coefficients, state: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    paths, terms = len(state), np.column_stack([np.ones(len(state)), np.maximum(state, 0)])
    shocks, others = np.sqrt(terms * law.dt) * rng.standard_normal((2, *terms.shape))
    shared = np.append(0, law.covariance / np.where(law.volatility > 0, law.volatility, 1))
    diffusive = shocks @ shared + others @ np.sqrt(np.maximum(law.variance - shared**2, 0))
    chances = np.cumsum(terms @ law.intensity.T * law.dt, axis=1)
    kind = (chances < rng.random((paths, 1)) * np.maximum(chances[:, -1:], 1)).sum(axis=1)
    return_jump, moves, jumped = np.zeros(paths), np.zeros_like(state), kind < len(law.mean)
    if jumped.any():
        kind, (size, tail) = kind[jumped], rng.standard_exponential((2, jumped.sum()))
        size, normal = np.where(law.fixed[kind], 1.0, size), rng.standard_normal(len(kind))
        return_jump[jumped] = law.mean[kind] + law.sd[kind] * normal + law.tail[kind] * tail + law.slope[kind] * size
        moves[jumped] = law.moves[kind] * size[:, None]
    following = state + terms @ law.drift.T * law.dt + law.volatility * shocks[:, 1:] + moves
    returns = terms @ law.return_drift * law.dt + diffusive + return_jump
    return returns, np.column_stack([following, jumped, return_jump, moves @ law.variance[1:]])
