"""European prices from an affine transform, by integration along a line `z = contour + iu`.

With `k = log(K/F)` and `phi(z) = E[(F_T/F)^z]`, a call on a unit forward is worth

    exp((1 - contour) k) / pi * integral over u > 0 of Re[exp(-iuk) phi(z) / (z (z - 1))]

plus the residue 1 when the line passes left of the pole at `z = 1`. Lewis's contour is 1/2, where `phi` always exists;
Carr and Madan's damping `alpha` is the contour `1 + alpha`. Where that exists it gives the same price, but with an
error that grows as `exp(-alpha k)`, which ruins low strikes. So every price is taken on Lewis's.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.errors import InputError
from ..core.types import Array, ComplexArray
from .quadrature import FilonRule

Transform = Callable[[ComplexArray, Array], tuple[ComplexArray, ComplexArray]]
"""(z, maturity) -> A and B, the latter with a last axis over the states, such that `log phi = A + B @ state`."""

LEWIS = 0.5
_TOLERANCE = 1e-12  # of the forward, on each interval
ACCURACY = 1e-11  # of a price, over the forward
_MOST_INTERVALS = 2000
_BATCH = 512  # options integrated at once, which bounds the memory


def call_values(transform: Transform, states: Array, k: Array, maturity: Array, at_once: int = _BATCH) -> Array:
    """Undiscounted calls on a unit forward, one for each row of `states[option, state]`, `k` and `maturity`."""
    values = np.empty(len(k))
    order = np.lexsort((states[:, 0], maturity))
    for group in np.split(order, np.flatnonzero(np.diff(maturity[order])) + 1):
        for start in range(0, len(group), at_once):
            batch = group[start : start + at_once]
            values[batch] = _integrate(transform, states[batch], k[batch], maturity[batch[0]], LEWIS)
    return np.clip(values, np.maximum(-np.expm1(k), 0), 1)


def inside_strip(transform: Transform, state: Array, maturity: float, contour: float) -> bool:
    """Whether the moment of order `contour` is finite. Past an explosion, closed forms go on returning numbers."""
    if contour == LEWIS:
        return True
    with np.errstate(all="ignore"):
        lewis, damped = (_integrate(transform, state[None], np.zeros(1), maturity, line) for line in (LEWIS, contour))
    return bool(abs(lewis - damped).item() < 1e-8)


def require_inside_strip(transform: Transform, state: Array, maturity: float, contour: float) -> None:
    if not inside_strip(transform, state, maturity, contour):
        raise InputError(
            f"With damping {contour - 1:g} the price needs a moment that explodes within {maturity:.3g} years. "
            "Lower the damping, or leave it out for Lewis's contour."
        )


def call_integrand(
    transform: Transform, maturity: float, states: Array, u: Array, contour: float = LEWIS
) -> ComplexArray:
    """(state, *u.shape): what is integrated for a call, less the strike's factor."""
    z = contour + 1j * u
    constant, loadings = transform(z, np.asarray(maturity))
    return np.exp(constant + np.tensordot(states, loadings, (1, -1))) / (z * (z - 1))


def _integrate(transform: Transform, states: Array, k: Array, maturity: float, contour: float) -> Array:
    states, state_of = np.unique(states, axis=0, return_inverse=True)
    k, strike_of = np.unique(k, return_inverse=True)
    rule, values = adapt(partial(call_integrand, transform, maturity, states, contour=contour))
    integral = np.einsum("on,on->o", rule.weights(k)[strike_of], values.reshape(len(states), -1)[state_of.ravel()])
    return np.exp((1 - contour) * k[strike_of]) * integral.real / np.pi + (contour < 1)


def adapt(integrand: Callable[[Array], ComplexArray], tolerance: float = _TOLERANCE) -> tuple[FilonRule, ComplexArray]:
    """Go out until the integrand has died, then halve intervals until each is resolved."""
    octaves = np.exp2(np.arange(41.0))
    alive = np.abs(integrand(octaves)).max(axis=0) * octaves > tolerance
    rule = FilonRule.doubling(0.25, 2 * octaves[alive].max(initial=1.0), order=16)
    while True:
        values = integrand(rule.nodes)
        rough = rule.errors(values) > tolerance
        if not rough.any() or len(rule.edges) > _MOST_INTERVALS:
            return rule, values
        rule = rule.split(rough)
