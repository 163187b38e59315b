"""SV on the S&P 500 closes of 1999-2018 that the `arch` package ships (`pip install arch`).

python runs/returns_only.py
"""

from pathlib import Path

from arch.data import sp500

import bayesopt as bo
from bayesopt.models import SV

OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)

data = bo.load(sp500.load()["Close"])
run = bo.fit(SV(), data, OUTPUT / "returns_only.h5", seed=1)
print(run)
run.plot_trace().savefig(OUTPUT / "returns_only.png")
