"""SVJ, SVJ2 and SVJ3 fitted from March 2006 to February 2009, then filtered through 2015 without refitting.

python runs/svj3_market.py PRICES OPTIONS RATES VIX REALIZED [MODEL ...]
"""

import sys
from pathlib import Path

import numpy as np

import bayesopt as bo
from bayesopt.models import SVJ, SVJ2, SVJ3

OUTPUT = Path(__file__).parent / "output"
MODELS = {model.__name__: model for model in (SVJ, SVJ2, SVJ3)}

if len(sys.argv) < 6:
    sys.exit(__doc__)
OUTPUT.mkdir(exist_ok=True)
files = dict(zip(("prices", "options", "rates", "vix", "realized"), sys.argv[1:], strict=False))
fitted, whole = (bo.load(**files, select="weekly", start="2006-03-01", end=end) for end in ("2009-02-28", "2015-12-31"))
for name in sys.argv[6:] or MODELS:
    run = bo.fit(MODELS[name](), fitted, OUTPUT / f"market_{name}.h5")
    study = bo.study(run).update(whole)
    print(run, study.pricing_errors("sample").to_string(), sep="\n")
    vix, scores = study.vix(), study.log_scores()
    print("VIX RMSE:", np.sqrt(((vix["model"] - vix["observed"]) ** 2).groupby(scores["sample"]).mean()).to_dict())
    print("Log scores:", scores.groupby("sample").sum(), sep="\n")
