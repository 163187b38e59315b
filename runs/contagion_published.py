"""The one-market contagion model on the S&P 500, 2006-2015, beside the estimate of Boswijk and others.

python runs/contagion_published.py PRICES OPTIONS REALIZED RATES
"""

import sys
from pathlib import Path

import pandas as pd

import bayesopt as bo
from bayesopt.models import Contagion

OUTPUT = Path(__file__).parent / "output"
PUBLISHED = dict(zip(Contagion("spx").example, (-0.161, 0.043, 2.45, 0.31, 2.18, -0.038, 2.2), strict=True))


def main(prices: str, options: str, realized: str, rates: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    files = {"prices": prices, "options": options, "realized": realized, "rates": rates}
    markets = bo.load_markets({"spx": files}, start="2006-01-01", end="2015-12-31")
    for name, fixed in (("free", {}), ("held", {"mu_q_spx": PUBLISHED["mu_q_spx"]})):
        model = Contagion("spx", fixed=fixed)
        run = bo.fit_contagion(markets, OUTPUT / f"contagion_{name}.h5", model=model, searches=3, bootstrap=30)
        criteria = f"{run.estimate.objective:.3e}, and {model.criterion(PUBLISHED, markets):.3e} as published"
        table = run.summary().assign(published=pd.Series(PUBLISHED)).round(4).to_string()
        print(f"\n{name}: criterion {criteria}", table, *run.estimate.notes, *run.warnings, sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
