"""Extend a run, and see that it has the draws of a run that was never stopped.

python runs/resume.py
"""

from pathlib import Path

import numpy as np

import bayesopt as bo
from bayesopt.models import SV

PATH = Path(__file__).parent / "output" / "resume.h5"
PATH.parent.mkdir(exist_ok=True)

model = SV()
data = model.simulate(model.example, days=500, seed=1, options=False)
bo.fit(model, data, PATH, draws=100, workers=1)
resumed = bo.resume(PATH, draws=300, workers=2)  # a total, not an increment
unbroken = bo.fit(model, data, draws=300)

same = all(np.array_equal(draws, unbroken.posterior[name]) for name, draws in resumed.posterior.items())
print(resumed.summary(), f"Equal to the unbroken run, bit for bit: {same}", sep="\n")
