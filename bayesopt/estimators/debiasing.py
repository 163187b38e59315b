"""The last stage of a fit by a likelihood with a bias: on to the maximum of one without it."""

import numpy as np
from scipy import linalg, special, stats

from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..runfile.record import Estimate
from ..samplers.core.batching import Work
from ..samplers.core.smooth import smooth_log_densities
from ..samplers.optimise import newton
from ..samplers.optimise.maximiser import Maximum
from ..samplers.optimise.newton import Newton, Status
from ..samplers.optimise.quasi_newton import Climb, climb_from
from ..samplers.optimise.sandwich import expand, principal_axes

_NEAR_A_BOUND = 5.0  # further out, a coordinate is too flat to climb from

FAILED = "The bias of spanning stays in the estimates: the model is too far from the quotes to price them."


def debiased_peak(posterior: LogDensity, peak: Newton) -> Work[tuple[LogDensity, Maximum, Newton] | None]:
    """The debiased density and its maximum. That has the height of the plain one, which users can evaluate."""
    position = peak.top.position
    start = np.where(peak.status == Status.BOUND, np.clip(position, -_NEAR_A_BOUND, _NEAR_A_BOUND), position)
    if (found := (yield from _rounds(posterior, position, start))) is None:
        return None
    debiased, peak = found[0], Newton.near(found[1], peak.spread)
    while not peak.finished:
        peak = yield from newton.step(debiased, peak)
    (height,) = yield from smooth_log_densities(posterior, [peak.top.position])
    return debiased, Maximum(peak.top.position, float(height), 0.0, peak.settled, peak.expansion), peak


def debiased_draws(posterior: LogDensity, positions: Array) -> Work[tuple[LogDensity, Array] | None]:
    """The debiased density, and the draws moved to its mode and given its curvature."""
    mode, _ = yield from climb_from(posterior, positions.mean(axis=(0, 1)))
    if (found := (yield from _rounds(posterior, mode.position, mode.position))) is None:
        return None
    (debiased, top), offsets = found, positions - mode.position
    if (there := (yield from expand(debiased, top.position, principal_axes(positions)))) and there.definite:
        offsets = _standard_normal(positions) @ np.linalg.solve(linalg.sqrtm(there.curvature), there.axes)
    return debiased, top.position + offsets


def _standard_normal(draws: Array) -> Array:
    """Their normal scores, uncorrelated. The bias can push a posterior against a bound, and that tail must not move."""
    flat = draws.reshape(-1, draws.shape[-1])
    scores = special.ndtri((stats.rankdata(flat, axis=0) - 0.5) / len(flat))
    return np.sqrt(len(flat)) * linalg.polar(scores)[0].reshape(draws.shape)


def shift_note(posterior: LogDensity, plain: Maximum, estimate: Estimate) -> str:
    before = posterior.values_at(plain.position)
    errors = np.nan if estimate.covariance is None else np.sqrt(estimate.covariance.diagonal())
    shifts = np.nan_to_num(np.abs(list(estimate.values.values()) - before) / errors)
    most = f", which moved {posterior.names[shifts.argmax()]} most, by {shifts.max():.1f} standard errors"
    return (
        f"The biases of spanning and of normal steps were removed{most * bool(shifts.any())}. "
        f"Before that, the quasi-log-likelihood was at its maximum of {plain.log_density:,.2f}."
    )


def _rounds(posterior: LogDensity, centre: Array, start: Array) -> Work[tuple[LogDensity, Climb] | None]:
    for _ in range(posterior.debiasing_rounds):
        try:
            with np.errstate(all="ignore"):
                posterior = posterior.debiased(centre)
        except (ArithmeticError, ValueError):
            return None
        first, second = yield from smooth_log_densities(posterior, [start, centre])
        if not np.isfinite(second):
            return None
        top, _ = yield from climb_from(posterior, start if np.isfinite(first) else centre)
        centre = start = top.position
    return posterior, top
