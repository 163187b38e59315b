"""The law with latent variances and noisy measurements, which has a likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from ..affine.dynamics import Dynamics, Factor, Linear
from ..core.types import Array
from ..filters.mixture.prediction import Transitions
from .law import Law

_QUIETEST = 1e-6  # added to a return's variance, which must not vanish with the filtered one


@dataclass(frozen=True, eq=False)
class LatentLaw(Law):
    """Each variance is a square-root process. If `frozen`, prices hold it still, as the paper's do."""

    kappa_v: Array
    v_bar: Array
    sigma_v: Array
    rho: Array
    omega: Array
    iv_sd: Array
    iv_rho: Array
    rv_bias: Array
    rv_sd: Array
    eta_v: Array
    sigma_lam: Array
    eta_lam: Array
    lam_ratio: Array
    correlation: Array
    frozen: bool

    @property
    def compensator(self) -> Array:
        return self.lam_ratio * super().compensator

    @property
    def wander(self) -> Array:
        """The volatility of the intensities between jumps. Prices know of `sigma_lam`, and not of `omega`."""
        return np.hypot(self.omega, self.sigma_lam)

    def holds_variance(self, neutral: bool) -> bool:
        return neutral and self.frozen

    def dynamics(self, market: int, neutral: bool) -> Dynamics:
        plain, kappa_v = super().dynamics(market, neutral), self.kappa_v[market]
        (_, *names), factors = plain.factors, dict(plain.factors)
        if not self.holds_variance(neutral):
            drift = kappa_v * self.v_bar[market] - (kappa_v - neutral * self.eta_v[market]) * Linear({"v": 1.0})
            factors["v"] = Factor(drift, self.sigma_v[market], self.rho[market])
        for j, name in enumerate(names):
            drift = Linear({name: neutral * self.eta_lam[j]}) + factors[name].drift
            factors[name] = Factor(drift, (self.sigma_lam if neutral else self.wander)[j])
        ratios = self.lam_ratio if neutral else np.ones(len(self))
        jumps = [replace(jump, intensity=jump.intensity * x) for jump, x in zip(plain.jumps, ratios, strict=True)]
        return replace(plain, factors=factors, jumps=jumps)

    def step(self, years: Array) -> Transitions:
        """Over each of these lengths. A jump's time is uniform, and moves no rate before the step ends."""
        size, t = len(self), years[:, None]
        own = np.arange(size)
        v, lam, r = own, size + own, 2 * size + own
        mean, variance = np.zeros((2, len(years), 3 * size, 1 + 2 * size))
        rate, effect = np.zeros((len(years), size, 1 + 2 * size)), np.zeros((len(years), size, 3 * size))

        life = _faded(self.kappa_v, t)
        lost = self.kappa_v * life
        mean[:, v, 0], mean[:, v, 1 + v] = self.v_bar * lost, 1 - lost
        variance[:, v, 0], variance[:, v, 1 + v] = self.sigma_v**2 * life * [self.v_bar * lost / 2, 1 - lost]

        life = _faded(self.kappa, t)
        mean[:, lam, 0], mean[:, lam, 1 + lam] = self.lam_bar * self.kappa * life, 1 - self.kappa * life
        rate[:, own, 0], rate[:, own, 1 + lam] = self.lam_bar * (t - life), life
        variance[:, lam] = self.wander[:, None] ** 2 * rate

        mean[:, r] = -self.compensator[:, None] * rate
        mean[:, r, 1 + v] = (self.eta - 0.5) * t
        variance[:, r, 0], variance[:, r, 1 + v] = _QUIETEST * t, t

        left = life / t
        effect[:, :, lam], effect[:, own, r] = self.delta.T * left[:, None], self.mu
        together = _faded(self.kappa[:, None] + self.kappa, t[:, None]) / t[:, None] - left[:, None] * left[..., None]
        timing = np.einsum("ij,kj,tik->tjik", self.delta, self.delta, together, order="C")
        return Transitions(mean, variance, rate, effect, timing, self._shock_correlation(), self.sigma**2)

    def _shock_correlation(self) -> Array:
        """Variances are linked only through their own markets' returns."""
        size = len(self)
        loadings = np.vstack([np.diag(self.rho), np.zeros((size, size)), np.eye(size)])
        matrix = loadings @ self.correlation @ loadings.T
        np.fill_diagonal(matrix, 1.0)
        return matrix


def _faded(rate: Array, years: Array) -> Array:
    """The integral of `exp(-rate t)` over that time."""
    return -np.expm1(-rate * years) / rate
