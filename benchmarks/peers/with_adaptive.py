"""A joint SVCJ posterior by pocoMC or nautilus, on our noise-free likelihood. Reads a request and writes JSON."""

import json
import sys
from contextlib import redirect_stdout

import numpy as np
from scipy import stats

import bayesopt as bo
from bayesopt.models.objectives.posterior import Posterior

IMPOSSIBLE = -1e30


class OnTheCube:
    """Both libraries start from the prior, here as the uniform law of its quantiles."""

    def __init__(self, run_file):
        run = bo.read(run_file)
        self.posterior, self.calls = Posterior(run.model, run.data), 0

    def values(self, levels):
        priors = self.posterior.priors.items()
        return {name: float(prior.quantile(level)) for (name, prior), level in zip(priors, levels, strict=True)}

    def log_likelihood(self, levels):
        self.calls += 1
        posterior, params = self.posterior, self.posterior.complete(self.values(np.clip(levels, 1e-15, 1 - 1e-15)))
        if posterior.model.joint_constraint(params) or posterior.likelihood.conflict(params):
            return IMPOSSIBLE
        with np.errstate(all="ignore"):
            total = float(posterior.likelihood.smooth(params).sum())
        return total if total > IMPOSSIBLE else IMPOSSIBLE


def by_nautilus(target, ess):
    from nautilus import Sampler

    sampler = Sampler(lambda levels: levels, target.log_likelihood, n_dim=target.posterior.dimension, seed=1)
    sampler.run(n_eff=ess)
    levels, log_weights, _ = sampler.posterior()
    return levels, np.exp(log_weights - log_weights.max())


def by_pocomc(target, ess):
    from pocomc import Prior, Sampler

    sampler = Sampler(Prior([stats.uniform()] * target.posterior.dimension), target.log_likelihood, random_state=1)
    sampler.run(n_total=ess, n_evidence=0, progress=False)
    return sampler.posterior()[:2]


if __name__ == "__main__":
    request = json.load(sys.stdin)
    target = OnTheCube(request["run"])
    with redirect_stdout(sys.stderr):
        levels, weights = {"nautilus": by_nautilus, "pocomc": by_pocomc}[request["library"]](target, request["ess"])
    matters = weights > 1e-8 * weights.max()
    draws = [target.values(row) for row in levels[matters]]
    json.dump({"draws": draws, "weights": weights[matters].tolist(), "evaluations": target.calls}, sys.stdout)
