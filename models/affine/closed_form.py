"""The closed-form transform of a square-root variance with correlated jumps in price and variance."""

import cmath
import math

import numpy as np

from ..core.jit import inline, kernel
from ..core.types import Array, ComplexArray


@kernel
def solve(
    z: ComplexArray,
    maturity: Array,
    diffusion: tuple[float, float, float, float],
    jumps: tuple[float, float, float, float, float],
) -> tuple[ComplexArray, ComplexArray]:
    """A and B of `log E[(F_T/F)^z] = A + B V`, at risk-neutral parameters.

    B' = a - b B + sigma^2 B^2 / 2 has the solution `2 a E / (2 + (b - d) E)` with `E = (1 - exp(-d t)) / d`. Nothing
    below divides by sigma, and the logarithms stay on one branch at any maturity.
    """
    kappa_theta, kappa, sigma, rho = diffusion
    lam, mu_s, sigma_s, mu_v, rho_j = jumps
    mean_jump = math.exp(mu_s + sigma_s**2 / 2) / (1 - rho_j * mu_v) - 1
    constant, loading = np.zeros_like(z), np.zeros_like(z)
    for i in range(len(z)):
        a, b, tau = z[i] * (z[i] - 1) / 2, kappa - rho * sigma * z[i], maturity[i]
        if a == 0:
            continue
        d, gap = _roots(b, 2 * sigma**2 * a, tau)
        decay = -_expm1(-d * tau) / d if d != 0 else complex(tau)
        loading[i] = 2 * a * decay / (2 + gap * decay)
        logarithm = _log1p(gap * decay / 2)
        constant[i] = 2 * a * kappa_theta * _integral(gap, d, decay, tau, logarithm)
        if lam > 0:
            c = 1 - mu_v * rho_j * z[i]
            exposure = complex(tau)  # the integral of c / (c - mu_v B)
            if mu_v > 0:
                shifted = gap - 2 * a * mu_v / c
                principal = _log1p(shifted * decay / 2)
                phase = logarithm.imag + cmath.phase(c - mu_v * loading[i]) - cmath.phase(c)
                principal += 2j * math.pi * round((phase - principal.imag) / (2 * math.pi))
                exposure += (gap - shifted) * _integral(shifted, d, decay, tau, principal)
            size = cmath.exp(z[i] * (mu_s + z[i] * sigma_s**2 / 2))
            constant[i] += lam * (size * exposure / c - tau * (1 + z[i] * mean_jump))
    return constant, loading


@inline
def _roots(b: complex, product: complex, tau: float) -> tuple[complex, complex]:
    """`d = sqrt(b^2 - product)` and `b - d`, the latter without cancellation."""
    d = cmath.sqrt(b * b - product)
    if (b * d.conjugate()).real > 0:
        return d, product / (b + d)
    total = product / (b - d)
    # Explosive variance with a small sigma: the other root avoids 0/0, and its logarithm stays near zero.
    if abs(total) * tau * math.exp(d.real * tau) < 1:
        return -d, total
    return d, b - d


@inline
def _integral(gap: complex, d: complex, decay: complex, tau: float, logarithm: complex) -> complex:
    """The integral of `E / (2 + gap E)` from 0 to tau, given the `logarithm` of `1 + gap E / 2` at tau."""
    return (tau - (2 * logarithm / gap if gap != 0 else decay)) / (2 * d + gap)


@inline
def _expm1(z: complex) -> complex:
    growth, sin, cos = math.expm1(z.real), math.sin(z.imag / 2), math.cos(z.imag / 2)
    return complex(growth - 2 * sin * sin * (1 + growth), 2 * sin * cos * (1 + growth))


@inline
def _log1p(z: complex) -> complex:
    x, y = z.real, z.imag
    modulus = math.log1p(x * (2 + x) + y * y) if x > -0.5 else math.log((1 + x) ** 2 + y * y)
    return complex(modulus / 2, math.atan2(y, 1 + x))
