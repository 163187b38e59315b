"""Milliseconds for SVJ3's smooth likelihood, by the release in the working folder. Takes `load`'s arguments as JSON."""

import json
import sys
import time

import numpy as np

import bayesopt as bo

try:
    from bayesopt.models.objectives.posterior import Posterior
except ImportError:
    from bayesopt.models.posterior import Posterior

model = bo.models.SVJ3()
posterior = Posterior(model, bo.load(**json.loads(sys.argv[1])))
centre, times = posterior.position({name: model.example.get(name, 0.05) for name in posterior.names}), []
for call in range(200):
    start = time.perf_counter()
    if not np.isfinite(posterior.smooth_terms(centre + 1e-6 * call)).all():
        sys.exit("The likelihood is not finite.")
    times.append(time.perf_counter() - start)
print(1e3 * np.median(times))
