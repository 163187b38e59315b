"""SVJR on returns and options together.

python runs/joint.py                  # two simulated years
python runs/joint.py PRICES OPTIONS   # your own files
"""

import sys
from pathlib import Path

import bayesopt as bo
from bayesopt.models import SVJR

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)

model = SVJR(priors={"mu_s": "normal(-0.02, 0.05)"})
if len(sys.argv) == 3:
    data = bo.load(sys.argv[1], options=sys.argv[2])
else:
    data = model.simulate(model.example, days=504, seed=1, maturities=[28, 91, 273])
run = bo.fit(model, data, OUTPUT / "joint.h5", seed=1)
print(run)

print("The likeliest jumps:", model.filter(run.typical_params(), data).nlargest(3, "jump_probability"), sep="\n")
