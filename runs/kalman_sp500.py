"""SVCDEJ on whole S&P 500 option chains, 2013-2015, and its filtered volatility against the VIX.

python runs/kalman_sp500.py PRICES OPTIONS RATES VIX

The picture is in the report, runs/output/kalman_sp500.html. The VIX is only compared, never fitted.
"""

import sys

import numpy as np
import pandas as pd
from replications import OUTPUT

import bayesopt as bo
from bayesopt.models import SVCDEJ


def main(prices: str, options: str, rates: str, vix: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    data = bo.load(prices, options, rates, vix=vix, start="2013-01-01", end="2015-12-31", select="all")
    model = SVCDEJ()
    run = bo.fit(model, data, OUTPUT / "kalman_sp500.h5", method="ml")
    print(run)
    params = run.estimate.values
    variance = model.filter(params, data)["v"]
    ours = pd.DataFrame({"spot volatility": np.sqrt(variance), "model's VIX": model.vix(params, {"v": variance})})
    market = pd.Series(data.vix, data.dates)
    gaps = 100 * ours.sub(market, axis=0)
    table = pd.DataFrame({"correlation": ours.corrwith(market), "mean gap": gaps.mean(), "sd of the gap": gaps.std()})
    print(f"Against the VIX, in points:\n{table.round(3)}\nThe report is {bo.report(run)}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
