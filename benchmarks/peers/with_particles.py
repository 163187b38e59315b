"""SV's log-likelihood by the `particles` library. Reads a request and writes the estimates and times, as JSON."""

import json
import sys
import time
from functools import partial

import numpy as np
import particles
from particles import distributions, state_space_models
from scipy.stats import qmc

DT = 1 / 252
SETTINGS = [("bootstrap", 10_000), ("SQMC", 1024), ("SQMC", 4096)]


class Heston(state_space_models.StateSpaceModel):
    """The state at time t is the variance of return t; the return before it carries the leverage effect."""

    def PX0(self):
        rate = 2 * self.kappa / self.sigma**2
        return distributions.Gamma(a=rate * self.theta, b=rate)

    def PX(self, t, xp):
        v = np.maximum(xp, 1e-30)
        surprise = self.returns[t - 1] - (self.eta_s - 0.5) * v * DT
        mean = v + self.kappa * (self.theta - v) * DT + self.sigma * self.rho * surprise
        return distributions.Normal(loc=mean, scale=self.sigma * np.sqrt((1 - self.rho**2) * v * DT))

    def PY(self, t, xp, x):
        # A variance below zero gets a mean that no return is near, so its weight vanishes.
        mean = np.where(x > 0, (self.eta_s - 0.5) * x * DT, 1.0)
        return distributions.Normal(loc=mean, scale=np.sqrt(np.maximum(x, 1e-30) * DT))


def estimate(params, returns, method, size):
    model = state_space_models.Bootstrap(Heston(returns=returns, **params), returns)
    smc = particles.SMC(model, size, qmc=method == "SQMC", resampling="systematic", collect="off")
    smc.run()
    return smc.logLt


if __name__ == "__main__":
    request, results = json.load(sys.stdin), {}
    returns = np.array(request["returns"])
    np.random.seed(0)  # noqa: NPY002  the library draws from the global generator
    qmc.Sobol = partial(qmc.Sobol, seed=np.random.default_rng(0))  # SQMC gives it no seed
    for method, size in SETTINGS:
        estimate(request["params"], returns[:20], method, size)
        start = time.process_time()
        values = [estimate(request["params"], returns, method, size) for _ in range(request["repeats"])]
        results[f"particles, {method}, {size}"] = values, (time.process_time() - start) / len(values)
    json.dump(results, sys.stdout)
