"""SV, SVJ, SVJ2 and SVJ3 calibrated to one date's index and VIX smiles, with a plot for each.

python runs/calibrate_day.py OPTIONS VIX_OPTIONS DATE
"""

import sys
import time
from pathlib import Path

import pandas as pd

import bayesopt as bo
from bayesopt.models import SV, SVJ, SVJ2, SVJ3

if len(sys.argv) != 4:
    sys.exit(__doc__)
OUTPUT = Path(__file__).parent / "output"
OUTPUT.mkdir(exist_ok=True)

options, vix_options, date = sys.argv[1:]
data = bo.load(options=options, vix_options=vix_options, quote_date=date, start=date, end=date, select="all")
fits, rows = {}, {}
for model in (SV(), SVJ(), SVJ2(), SVJ3()):
    began = time.process_time()
    fit = fits[model.name] = bo.calibrate(model, data)
    rows[model.name] = {market: 100 * rmse for market, rmse in fit.rmse.items()}
    rows[model.name] |= {"mean": 100 * fit.criterion, "CPU seconds": time.process_time() - began}
    fit.plot()[0].figure.savefig(OUTPUT / f"smiles-{model.name}.png", dpi=120)
    print(fit, end="\n\n", flush=True)
print("RMSE in volatility points", pd.DataFrame(rows).T.round(2), sep="\n")
