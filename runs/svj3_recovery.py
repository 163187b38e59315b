"""SVJ3 on three simulated years of all five measurements: does the fit find the parameters and the factors?

python runs/svj3_recovery.py [mcmc|ml] [WORKERS]
"""

import sys
from pathlib import Path

import numpy as np

import bayesopt as bo
from bayesopt.models import SVJ3

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)

method, workers = sys.argv[1] if sys.argv[1:] else "mcmc", int(sys.argv[2]) if sys.argv[2:] else None
model = SVJ3(option_weight=1, weights={"vix_options": 1})  # the simulated errors are independent
data = model.simulate(truth := model.example, days=756, seed=1)
run = bo.fit(model, data, OUTPUT / f"recovery_{method}.h5", method=method, workers=workers)
print(run)

table = run.summary()
estimate, error = table.iloc[:, 0], table.iloc[:, 1]
table = table.iloc[:, :2].assign(truth=table.index.map(truth), z=(estimate - table.index.map(truth)) / error)
print(table.to_string(float_format="{:.4g}".format))

states = bo.study(run).states()
for name in model.states:
    true = data.states[name]
    inside = (states[f"{name}_low"] <= true) & (true <= states[f"{name}_high"])
    print(f"{name}: correlation {np.corrcoef(states[name], true)[0, 1]:.4f}, inside the 90% band {inside.mean():.0%}")
