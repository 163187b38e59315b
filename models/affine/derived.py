"""Functions of the parameters that data determine far better than the parameters themselves, or that read better."""

import math

import numpy as np

from ..core.types import Array
from .dynamics import Dynamics


def pricing_quantities(neutral: Dynamics) -> dict[str, float]:
    """Under the pricing measure: each factor's mean reversion, net of the jumps that it causes, and where it leads."""
    reversions = _by_factor("reversion_q", neutral, -np.diag(neutral.generator)[1:])
    return reversions | {"long_run_variance_q": _long_run_variance(neutral)}


def pricing_jumps(neutral: Dynamics) -> dict[str, float]:
    """The mean jump of each kind in the log price and in the variance. One that a model lacks is NaN."""
    law = neutral.coefficients
    means = {"return_jump_q": law.mean + law.tail + law.slope, "variance_jump_q": law.moves @ law.variance[1:]}
    return {
        f"{name}_{kind}" if len(sizes) > 1 else name: size or math.nan
        for name, sizes in means.items()
        for kind, size in enumerate(sizes.tolist(), start=1)
    }


def physical_quantities(physical: Dynamics) -> dict[str, float]:
    """Half-lives are in steps. The rate of jumps, and their share of the variance, are long-run means."""
    law, level = physical.coefficients, _long_run_state(physical)
    found = _by_factor("half_life", physical, half_lives(physical) / physical.dt)
    found["long_run_variance"] = _long_run_variance(physical)
    if physical.jumps:
        found["jumps_a_year"] = float(law.intensity.sum(axis=0) @ level)
        found["jump_share"] = float(1 - law.variance @ level / (physical.total_variance @ level))
    return found


def half_lives(dynamics: Dynamics) -> Array:
    """Of a shock to each factor, in years. NaN for one that does not revert."""
    reversions = -np.diag(dynamics.generator)[1:]
    return math.log(2) / np.where(reversions > 0, reversions, np.nan)


def feller_ratios(physical: Dynamics) -> dict[str, float]:
    """Twice a factor's inflow over its squared volatility, with the others at their means. Below 1 it reaches zero."""
    law, level = physical.coefficients, _long_run_state(physical)
    others = law.drift * (1 - np.eye(len(level))[1:])
    inflows = np.where(others != 0, others * level, 0.0).sum(axis=1)
    return _by_factor("feller_ratio", physical, 2 * inflows / np.where(law.volatility > 0, law.volatility**2, np.nan))


def jump_rates_and_sizes(dynamics: Dynamics) -> Array:
    """(kind, 2): the long-run number a year, and the root mean square in the log price."""
    rates = dynamics.coefficients.intensity @ _long_run_state(dynamics)
    return np.column_stack([rates, np.sqrt(dynamics.squared_jumps)])


def _long_run_state(dynamics: Dynamics) -> Array:
    """`(1, x)`, with NaN for factors that have no long-run mean."""
    generator = dynamics.generator
    if not dynamics.is_stationary:
        return np.append(1, np.full(len(generator) - 1, np.nan))
    return np.append(1, np.linalg.solve(generator[1:, 1:], -generator[1:, 0]))


def _long_run_variance(dynamics: Dynamics) -> float:
    """The diffusive part. It is infinite if a factor grows for ever, and NaN if one is given from outside."""
    if not dynamics.is_stationary and dynamics.generator[1:].any(axis=1).all():
        return math.inf
    return float(dynamics.coefficients.variance @ _long_run_state(dynamics))


def _by_factor(name: str, dynamics: Dynamics, values: Array) -> dict[str, float]:
    names = [f"{name}_{factor}" for factor in dynamics.factors] if len(values) > 1 else [name]
    return dict(zip(names, values.tolist(), strict=True))
