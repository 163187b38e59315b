"""Sandwich results in a model's own parameters: a maximum with its standard errors, and adjusted draws."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..models.core.prose import listed
from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..runfile.record import Arrays, Estimate
from ..samplers.optimise.maximiser import Maximum
from ..samplers.optimise.newton import Status
from ..samplers.optimise.sandwich import Expansion, covariances, enough_terms
from .near_bounds import BESIDE_BOUND

_FAR_SHIFT = 2.0  # in sds a coordinate, as a root mean square
_REASONS = {
    Status.BOUND: "No standard error for {}: the estimate is at a limit of what the model allows.",
    Status.FLAT: "No standard error for {}: the likelihood is flat there, so the value is arbitrary.",
    Status.WALL: "No standard error for {}: the search stopped against a constraint, such as stationarity.",
}


def estimate_at(
    posterior: LogDensity, maximum: Maximum, status: NDArray[np.int64], inside: Expansion | None = None
) -> tuple[Estimate, list[str]]:
    """The estimate at a maximum whose coordinates have that `status`, and the warnings that go with it.

    `inside` is from `expand_near_bounds`, and takes the place of the maximum's own expansion.
    """
    names, values = posterior.names, posterior.values_at(maximum.position)
    bounds, held = _held(posterior, maximum.position, status)
    null = posterior.at_null(dict(zip(names, values.tolist(), strict=True)))
    held = {kind: [name for name in which if name not in null] for kind, which in held.items()}
    freed = np.array(names)[inside.axes.any(axis=0)] if inside else ()
    warnings = [
        f"{name} is on the bound {bound:g} of its range, so it has no standard error. The others' "
        + ("allow for a true value inside the range." if name in freed else "take it as fixed.")
        for name, bound in bounds.items()
        if name not in null
    ]
    warnings += [_REASONS[kind].format(listed(which)) for kind, which in held.items() if which]
    covariance, notes = None, list(_correction_notes(maximum))
    if maximum.expansion is None:
        warnings.append("There are no standard errors: the likelihood has no curvature that could be measured.")
    elif not enough_terms(maximum.expansion.scores):
        warnings.append(f"There are no standard errors: the dates are too few for {len(names)} parameters.")
    else:
        jacobian = inside.axes.T if inside else _jacobian(posterior, maximum.position, maximum.expansion)
        covariance, method = covariances(inside or maximum.expansion, jacobian, posterior.persistent)
        named = np.isin(names, [*bounds, *null, *(name for which in held.values() for name in which)])
        if flat := [name for name, lost in zip(names, np.isnan(covariance.diagonal()) & ~named, strict=True) if lost]:
            warnings.append(f"No standard error for {listed(flat)}: the likelihood does not peak in that direction.")
        # A search that drifts towards a bound flattens the coordinate there, and the error collapses with the value.
        ranges = np.array([[prior.low, prior.high] for prior in posterior.priors.values()]).T
        close = np.abs(values - ranges).min(axis=0) < BESIDE_BOUND * np.sqrt(covariance.diagonal())
        if (beside := ~named & (~np.isin(names, freed) if inside else close)).any():
            warnings.append(_REASONS[Status.BOUND].format(listed(np.array(names)[beside].tolist())))
        covariance[named | beside], covariance[:, named | beside] = np.nan, np.nan
        notes.append(f"Sandwich standard errors, {method}.")
    if maximum.shift > _FAR_SHIFT * np.sqrt(len(names)):
        warnings.append("The quick filter is far from the full one here, so the standard errors are only a guide.")
    estimate = Estimate(
        values=dict(zip(names, values.tolist(), strict=True)),
        covariance=covariance,
        objective=maximum.log_density,
        method=f"{'quasi-' if posterior.quasi else ''}maximum likelihood",
        notes=tuple(notes),
        objective_se=maximum.error,
        on_bound=tuple(dict.fromkeys([*bounds, *null])),
    )
    return estimate, warnings + posterior.warnings_near([estimate.values])


def positions_of(posterior: LogDensity, draws: Arrays) -> Array:
    """(chain, draw, coordinate)."""
    table = np.stack([draws[name] for name in posterior.names], axis=-1)
    rows = table.reshape(-1, posterior.dimension).tolist()
    return np.reshape([posterior.position(dict(zip(posterior.names, r, strict=True))) for r in rows], table.shape)


def adjusted_draws(posterior: LogDensity, stretched: Array | None) -> tuple[Arrays, list[str]]:
    """The parameters at what `open_faced` returned, or a warning that there are none."""
    if stretched is None:
        return {}, ["No sandwich adjustment: there are too few distinct draws, or too few dates."]
    try:
        return posterior.parameters(stretched), []
    except (ValueError, ArithmeticError):  # rounding has closed an interval
        return {}, ["No sandwich adjustment: it would carry the draws onto the bounds of the priors. Widen them."]


def _jacobian(posterior: LogDensity, position: Array, expansion: Expansion) -> Array:
    """Of the parameters along the axes, (parameter, axis)."""
    shifts = 1e-4 * expansion.axes
    return (posterior.values_at(position + shifts) - posterior.values_at(position - shifts)) / 2e-4


def _held(
    posterior: LogDensity, position: Array, status: NDArray[np.int64]
) -> tuple[dict[str, float], dict[Status, list[str]]]:
    """The parameters on a bound with that bound, and by status the others that a held coordinate moves.

    A coordinate can be a combination of parameters, so each is drawn inwards to see which of them leave their bounds.
    """
    names, values = np.array(posterior.names), posterior.values_at(position)
    ranges = np.array([[prior.low, prior.high] for prior in posterior.priors.values()]).T
    bounds: dict[str, float] = {}
    moved = {kind: np.zeros(len(names), dtype=bool) for kind in _REASONS}
    for axis in np.flatnonzero(status != Status.FREE):
        inwards = posterior.values_at(position - np.copysign(4, position[axis]) * np.eye(len(names))[axis])
        sides, on_edge = np.nonzero(np.abs(values - ranges) < 0.1 * np.abs(inwards - ranges))
        if status[axis] == Status.BOUND and on_edge.size:
            bounds |= dict(zip(names[on_edge].tolist(), ranges[sides, on_edge].tolist(), strict=True))
        else:
            moved[Status(status[axis])] |= np.abs(inwards - values) > 1e-12 * np.abs(values)
    return bounds, {kind: [n for n in names[mask].tolist() if n not in bounds] for kind, mask in moved.items()}


def _correction_notes(maximum: Maximum) -> Iterator[str]:
    if maximum.shift:
        yield (
            f"The full filter moved the maximum of a quick one by {maximum.shift:.2g} standard deviations. "
            "The scores and the curvature are the quick filter's."
        )
