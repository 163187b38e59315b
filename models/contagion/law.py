"""Mutually exciting jumps at given parameters, as the `Dynamics` of one market's return and all the intensities."""

from dataclasses import dataclass

import numpy as np

from ..affine.dynamics import Dynamics, Factor, Jump, Linear
from ..affine.riccati import transform
from ..core.types import Array, ComplexArray


@dataclass(frozen=True, eq=False)
class Law:
    """The parameters, each by market. `delta[i, j]` is the rise in i's intensity when j jumps."""

    mu_q: Array
    sigma: Array
    kappa: Array
    lam_bar: Array
    delta: Array
    mu: Array
    eta: Array

    def __len__(self) -> int:
        return len(self.kappa)

    @property
    def compensator(self) -> Array:
        """The forward's mean relative jump under the pricing measure."""
        return np.expm1(self.mu_q + self.sigma**2 / 2)

    @property
    def offspring(self) -> Array:
        """The expected number of jumps in market i that one jump in market j causes directly."""
        return self.delta / self.kappa[:, None]

    @property
    def branching_ratio(self) -> float:
        """The spectral radius of `offspring`. The intensities are stationary when it is below 1."""
        return float(np.abs(np.linalg.eigvals(self.offspring)).max())

    @property
    def mean_intensities(self) -> Array:
        return np.linalg.solve(np.eye(len(self)) - self.offspring, self.lam_bar).astype(float)

    def holds_variance(self, neutral: bool) -> bool:
        return True

    def dynamics(self, market: int, neutral: bool) -> Dynamics:
        """The factors are the market's spot variance, which is held still, and then every market's intensity."""
        names = [f"lam_{j}" for j in range(len(self))]
        v, *lam = (Linear({name: 1.0}) for name in ("v", *names))
        factors, jumps = {"v": Factor(0.0)}, []
        for j, name in enumerate(names):
            factors[name] = Factor(self.kappa[j] * (self.lam_bar[j] - lam[j]))
            mean, sd = ((self.mu_q if neutral else self.mu)[j], self.sigma[j]) if j == market else (0.0, 0.0)
            jumps.append(Jump(lam[j], mean, sd, moves=dict(zip(names, self.delta[:, j], strict=True)), fixed=True))
        premium = 0.0 if neutral else self.eta[market]
        return Dynamics(factors, v, jumps, (premium - 0.5) * v - self.compensator[market] * lam[market])


def damped_transform(
    dynamics: Dynamics, least_variance: float, z: ComplexArray, maturity: Array
) -> tuple[ComplexArray, ComplexArray]:
    """`transform`, taken as zero where the diffusion alone kills it. No steps could follow the jumps' phase there."""
    alive = least_variance * maturity * z.imag**2 < 70
    constant, loadings = transform(dynamics, np.where(alive, z, z.real), maturity)
    return np.where(alive, constant, -1000.0), loadings
