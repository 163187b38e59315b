"""The contagion criterion on the sample that Boswijk, Laeven, Lalu and Vladimirov publish with their code.

    python runs/contagion_reference.py FOLDER         # at the true parameters and intensities
    python runs/contagion_reference.py FOLDER --fit   # also a fit from far away, beside the authors' estimate

FOLDER has simulated.csv, with log_forward_N, variance_N, intensity_N and iv_N_MONEYNESS for the markets N = 1 and 2,
and quadrature.csv, with the two nodes and the weight of each point of the rule.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesopt as bo
from bayesopt.models import Contagion, black_price

MATURITY = 0.1
TRUTH = Contagion(2).example
# In the order of the parameters: mu_q, sigma, kappa, lam_bar, delta by rows, mu and eta.
AUTHORS = (-0.1267, -0.1216, 0.0266, 0.0313, 5.627, 4.568, 0.944, 0.788, 3.201, 1.151, 3.288, 2.135)
AUTHORS += (-0.0347, -0.0357, 2.99, 4.18)
FAR = (-0.19, -0.19, 0.06, 0.06, 15, 15, 0.4, 0.4, 1, 0.2, 0.2, 1, -0.08, -0.08, 0, 0)


def market(sample: pd.DataFrame, name: str) -> bo.MarketData:
    dates, forwards = pd.date_range("2000-01-01", periods=len(sample)), np.exp(sample[f"log_forward_{name}"].to_numpy())
    smiles = sample.filter(regex=f"^iv_{name}_")
    day, point = np.nonzero(smiles.to_numpy() > 0)  # a zero stands for a missing volatility
    moneyness = np.array([float(column.rpartition("_")[2]) for column in smiles])[point]
    terms = {"forward": forwards[day], "strike": forwards[day] * moneyness, "maturity": MATURITY, "discount": 1.0}
    quotes = pd.DataFrame(terms).assign(
        date=dates[day],
        expiry=dates[day] + pd.Timedelta(days=365 * MATURITY),
        type=np.where(moneyness >= 1, "C", "P"),
        price=black_price(smiles.to_numpy()[day, point], call=moneyness >= 1, **terms),
        moneyness=moneyness,
        implied_volatility=smiles.to_numpy()[day, point],
    )
    return bo.MarketData(dates=dates, closes=forwards, realized=sample[f"variance_{name}"].to_numpy(), quotes=quotes)


def compare_fits(model: Contagion, markets: dict[str, bo.MarketData]) -> None:
    authors, far = (dict(zip(TRUTH, values, strict=True)) for values in (AUTHORS, FAR))
    started = time.process_time()
    run = bo.fit_contagion(markets, model=model, start=far, bootstrap=0)
    print(f"The fit took {time.process_time() - started:.0f} s of processor time.")
    table = pd.DataFrame({"truth": TRUTH, "start": far, "authors": authors, "ours": run.estimate.values})
    criteria = {name: f"{model.criterion(table[name], markets):.4e}" for name in table}
    print(table.assign(sandwich_se=run.summary()["se"]).round(4).to_string())
    print("Criterion at the implied intensities:", criteria)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    try:
        sample, rule = (pd.read_csv(arguments.folder / name) for name in ("simulated.csv", "quadrature.csv"))
    except OSError as error:
        parser.error(f"cannot read {error.filename}: {error.strerror}")
    sample = sample.iloc[1:]  # as the authors do
    model = Contagion(2, dt=1 / 365, quadrature=rule)
    markets = {name: market(sample, name) for name in model.markets}
    if arguments.fit:
        compare_fits(model, markets)
    true_intensities = {name: sample[f"intensity_{name}"] for name in model.markets}
    print(f"Criterion at the true parameters and intensities: {model.criterion(TRUTH, markets, true_intensities):.11e}")
