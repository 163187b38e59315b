"""The Kalman filter on 500 days of three tenors: one likelihood, and a whole fit."""

import time

import numpy as np
from harness import Inputs, each_processor, report, require_agreement, timed
from scipy import integrate, linalg

import bayesopt as bo
from bayesopt.models import SVCDEJ
from bayesopt.models.filters.kalman.spanned import stacked
from bayesopt.models.likelihoods.kalman import KalmanLikelihood

MODEL, PARAMS = SVCDEJ(), SVCDEJ().example


def chains():
    return MODEL.simulate(PARAMS, days=499)


def moved(seed):
    return PARAMS | {"kappa": PARAMS["kappa"] + seed / 1000}


class Uncollapsed:
    """The textbook filter, on all of a date's observations at once.

    It is spared all that can be done beforehand: the spanning, and the projection of a date's 90 observations on the
    15 or so directions that the pseudo-inverse keeps. One call of the solver serves every argument and tenor.
    """

    def __init__(self, likelihood):
        measured = likelihood.measurements
        self.maturities, self.dt, self.days = measured.maturities, likelihood.settings.dt, []
        self.z = 1j * np.arange(1, likelihood.settings.arguments + 1)
        y, width = stacked(np.nan_to_num(measured.spanned.log_function)), 2 * len(self.z)
        for day in range(len(likelihood.data.dates)):
            slices = np.flatnonzero(measured.chains.day == day)
            whitening = linalg.block_diag(*(measured.spanned.whitening[s] for s in slices))
            terms = np.searchsorted(self.maturities, measured.chains.maturity[slices])
            rows = (width * terms[:, None] + np.arange(width)).ravel()
            self.days.append((whitening, whitening @ y[slices].ravel(), rows, np.eye(len(whitening))))

    def transform(self, sigma, kappa, vbar, rho, delta, eta_up, eta_dn, mu_v, p_dn, **_):
        def chi(z, beta):
            return (1 - p_dn) / (1 - z * eta_up) + p_dn / ((1 + z * eta_dn) * (1 - beta * mu_v))

        def slopes(_, values):
            beta = values[len(z) :]
            diffusion = (z * z - z) / 2 + (rho * sigma * z - kappa) * beta + sigma**2 * beta**2 / 2
            return np.append(kappa * vbar * beta, diffusion + delta * (chi(z, beta) - 1 - z * (chi(1, 0) - 1)))

        z, span = self.z, (0, self.maturities[-1])
        start = np.zeros(2 * len(z), complex)
        table = integrate.solve_ivp(slopes, span, start, "DOP853", self.maturities, rtol=1e-6, atol=1e-8).y.T
        return np.column_stack([stacked(half).ravel() for half in np.split(table, 2, axis=1)])

    def value(self, p):
        coefficients, noise = self.transform(**p), p["sigma_kappa"] ** 2
        inflow, rate = p["kappa"] * p["vbar"], p["kappa"] - p["delta"] * p["p_dn"] * p["mu_v"]
        shocks, decay = p["sigma"] ** 2 + 2 * p["delta"] * p["p_dn"] * p["mu_v"] ** 2, np.exp(-rate * self.dt)
        mean, variance, total = inflow / rate, shocks * inflow / (2 * rate**2), 0.0
        for whitening, y, rows, identity in self.days:
            d, loading = (whitening @ coefficients[rows]).T
            surprise = y - d - loading * mean
            covariance = variance * np.outer(loading, loading) + noise * identity
            weighted, gain = np.linalg.solve(covariance, np.column_stack([surprise, variance * loading])).T
            total -= (np.linalg.slogdet(covariance)[1] + surprise @ weighted) / 2
            mean, variance = mean + gain @ surprise, variance * (1 - gain @ loading)
            added = shocks / rate * (decay * (1 - decay) * max(mean, 0) + inflow / (2 * rate) * (1 - decay) ** 2)
            mean, variance = inflow / rate + decay * (mean - inflow / rate), decay**2 * variance + added
        return total


def quickest(value, repeats):
    """The best of five batches, for both sides: a batch is short enough for one disturbance to spoil it."""
    return min((timed(lambda seed: value(moved(seed)), repeats) for _ in range(5)), key=lambda batch: batch[1])


def ours(data):
    likelihood = KalmanLikelihood(MODEL, data)
    return quickest(lambda params: likelihood.value(params, None, 0), 1000)


def whole_fit(data):
    """CPU seconds from the quotes to the standard errors, with no start given."""
    bo.fit(MODEL, MODEL.simulate(PARAMS, days=60), method="ml", start=PARAMS, workers=1, progress=False)  # compiles
    start = time.process_time()
    run = bo.fit(MODEL, data, method="ml", workers=1, progress=False)
    require_agreement("convergence", int(not run.converged), 0)
    return time.process_time() - start


def against_uncollapsed(inputs: Inputs):
    """SVCDEJ's likelihood at new parameters, against an uncollapsed filter in NumPy with SciPy's ODE solver."""
    data = chains()
    peer = Uncollapsed(KalmanLikelihood(MODEL, data))
    expected, peer_seconds = quickest(peer.value, 10)
    print(f"  {data}\n  uncollapsed: {1e3 * peer_seconds:.1f} ms")
    for processor, (values, seconds) in each_processor(ours, data):
        require_agreement("the log-likelihood", np.subtract(values[: len(expected)], expected), 0.05)
        report(f"times faster at {1e3 * seconds:.3f} ms, {processor}", peer_seconds / seconds, 100)
    for processor, seconds in each_processor(whole_fit, data):
        report(f"CPU seconds for a whole fit, {processor}", seconds, 10, at_most=True)
