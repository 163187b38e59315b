"""A sampler pays for a filter's variance times its CPU time."""

from functools import partial

import numpy as np
from harness import Inputs, each_processor, fresh, report, require_agreement, run_peer, timed
from peers import spx_vix_filter

from bayesopt.models import SV, SVCJ, SVJ3

RETURNS_ESTIMATE = {"kappa": 6.36, "theta": 0.0352, "sigma": 0.517, "rho": -0.789, "eta_s": 2.2}
SIZES = (32, 64, 256)  # about what a fit uses, and the default of `log_likelihood`


def estimates(model, params, data, filter, particles, repeats):
    """Each call pays for everything, the auxiliary filter's guide included. A fit makes that guide once."""
    return timed(lambda seed: model.log_likelihood(params, data, filter, particles, seed), repeats)


def ours(model, params, data):
    return {size: estimates(model, params, data, "auxiliary", size, 100) for size in SIZES}


def cost(label, values, seconds, exact):
    variance = np.var(values, ddof=1)
    print(f"  {label}: {1e3 * seconds:,.1f} ms, sd {variance**0.5:.4f}, variance x ms {1e3 * variance * seconds:.3g}")
    # The log of an unbiased estimate lies low by about half its variance.
    require_agreement(label, np.mean(values) + variance / 2 - exact, 4 * (variance / len(values)) ** 0.5 + 0.01)
    return variance * seconds


def compare(model, params, data, peers, target):
    exact = model.log_likelihood(params, data, "grid")
    print(f"  {data}, log-likelihood {exact:.3f} on the grid")
    best = min(cost(label, *result, exact) for label, result in peers.items())
    for processor, results in each_processor(ours, model, params, data):
        for size, result in results.items():
            report("times lower", best / cost(f"ours, {size} particles, {processor}", *result, exact), target)


def against_particles(inputs: Inputs):
    """SV on returns, against the better of bootstrap and SQMC in `particles`."""
    data = inputs.returns()
    peers = run_peer("particles", {"returns": data.returns.tolist(), "params": RETURNS_ESTIMATE, "repeats": 10})
    compare(SV(), RETURNS_ESTIMATE, data, peers, target=1000)


def against_tempered(inputs: Inputs):
    """SVCJ with options, against the tempered filter with the paper's 40,000 particles."""
    model = SVCJ()
    data = inputs.panel(model, days=504)
    peer = fresh(estimates, model, model.example, data, "tempered", 40_000, 12)
    compare(model, model.example, data, {"tempered": peer}, target=100)


def against_paper_svj3(inputs: Inputs):
    """SVJ3 on all five measurements, against the paper's scheme in plain numpy."""
    model = SVJ3(step="euler")
    data = model.simulate(model.example, days=42, seed=1)  # the peer needs minutes a run for three years
    exact = model.log_likelihood(model.example, data, particles=200_000)
    print(f"  {data}, log-likelihood {exact:.3f} with 200,000 particles")
    peer = cost(
        "the paper's scheme",
        *fresh(timed, partial(spx_vix_filter.log_likelihood, model, model.example, data), 8),
        exact,
    )
    for size in (256, 2048):
        result = fresh(estimates, model, model.example, data, "auxiliary", size, 60)
        report("times lower", peer / cost(f"ours, {size} particles", *result, exact), 100)
    data = model.simulate(model.example, days=756, seed=1)
    values, seconds = fresh(estimates, model, model.example, data, "auxiliary", 256, 30)
    print(f"  {data}, 256 particles")
    report("sd", np.std(values, ddof=1), 1, at_most=True)
    report("seconds", seconds, 0.5, at_most=True)
