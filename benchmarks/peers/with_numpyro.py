"""SV's posterior by NumPyro's NUTS over the variance path. Reads a request and writes draws and times, as JSON."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

DT = 1 / 252
NAMES = ("kappa", "theta", "sigma", "rho", "eta_s")


def model(returns):
    kappa = numpyro.sample("kappa", dist.Uniform(0, 100))
    theta = numpyro.sample("theta", dist.Uniform(0, 4))
    sigma = numpyro.sample("sigma", dist.Uniform(0, 10))
    rho = numpyro.deterministic("rho", jnp.tanh(numpyro.sample("fisher", dist.Normal(-1.5, 0.5**0.5)) / 2))
    eta_s = numpyro.sample("eta_s", dist.Uniform(-50, 50))
    # The path is sampled as its volatility, whose steps all have about the same sd.
    volatility = numpyro.sample(
        "volatility", dist.ImproperUniform(dist.constraints.softplus_positive, (), (len(returns) + 1,))
    )
    path = (volatility / 50) ** 2
    v, rate = path[:-1], 2 * kappa / sigma**2
    surprise = returns - (eta_s - 0.5) * v * DT
    mean = v + kappa * (theta - v) * DT + sigma * rho * surprise
    density = dist.Gamma(rate * theta, rate).log_prob(path[0]) + jnp.log(volatility).sum()
    density += dist.Normal(0, jnp.sqrt(v * DT)).log_prob(surprise).sum()
    density += dist.Normal(mean, sigma * jnp.sqrt((1 - rho**2) * v * DT)).log_prob(path[1:]).sum()
    numpyro.factor("path", density)


if __name__ == "__main__":
    numpyro.enable_x64()
    request = json.load(sys.stdin)
    returns = np.array(request["returns"])
    smoothed = np.convolve(np.append(returns, 0) ** 2 / DT, np.hanning(31) / 15, "same")
    start = {"kappa": 6.0, "theta": 0.035, "sigma": 0.5, "fisher": -2.0, "eta_s": 2.0, "volatility": 50 * smoothed**0.5}
    kernel = NUTS(model, init_strategy=init_to_value(values=start), dense_mass=[("kappa", "theta", "eta_s")])
    mcmc = MCMC(kernel, num_warmup=request["warmup"], num_samples=request["draws"], progress_bar=False)
    began = time.process_time()
    mcmc.warmup(jax.random.PRNGKey(1), returns)
    jax.block_until_ready(mcmc.post_warmup_state)
    warm = time.process_time()
    mcmc.run(mcmc.post_warmup_state.rng_key, returns, extra_fields=("num_steps", "diverging"))
    draws = {name: [np.asarray(mcmc.get_samples()[name]).tolist()] for name in NAMES}
    extra = {name: float(np.mean(values)) for name, values in mcmc.get_extra_fields().items()}
    json.dump({"draws": draws, "warmup": warm - began, "seconds": time.process_time() - began, **extra}, sys.stdout)
