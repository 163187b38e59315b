"""Milliseconds for SVJ3's smooth likelihood, by the release in the working folder. Takes `load`'s arguments as JSON."""

import json
import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np

import bayesopt as bo

package = "bayesopt.models.objectives" if Path("models/objectives").is_dir() else "bayesopt.models"
module = import_module(f"{package}.posterior")
model = bo.models.SVJ3()
posterior = module.Posterior(model, bo.load(**json.loads(sys.argv[1])))
centre, times = posterior.position({name: model.example.get(name, 0.05) for name in posterior.names}), []
for call in range(200):
    start = time.perf_counter()
    if not np.isfinite(posterior.smooth_terms(centre + 1e-6 * call)).all():
        sys.exit("The likelihood is not finite.")
    times.append(time.perf_counter() - start)
print(1e3 * np.median(times))
