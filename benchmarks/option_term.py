"""The cost of an option panel at each new parameter value."""

import time

import numpy as np
import QuantLib as ql
from harness import Inputs, each_processor, report, require_agreement, timed
from scipy import stats

from bayesopt.models import SV
from bayesopt.models.likelihoods.one_factor import GridLikelihood
from bayesopt.models.pricing.panel import evaluate

MODEL, PARAMS = SV(), SV().example
VARIANCES = np.linspace(0.1, 0.35, 12) ** 2
SAMPLE = 300
PRICE_TOLERANCE = 0.01  # root mean square; about what a log-likelihood error of 0.05 allows on this panel
ENGINES = {
    **{f"Gauss-Laguerre {n}": lambda model, n=n: ql.AnalyticHestonEngine(model, n) for n in (16, 24, 32, 48, 64, 144)},
    **{f"cosine {n}": lambda model, n=n: ql.COSHestonEngine(model, 12, n) for n in (50, 100, 200)},
    "exponential fitting": ql.ExponentialFittingHestonEngine,
}


def our_prices(quotes, variance):
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity", "discount")}
    return MODEL.price(PARAMS, {"v": variance}, call=(quotes["type"] == "C").to_numpy(), **terms)


def quantlib_prices(quotes, make_engine):
    """(variance, quote), and the seconds spent pricing. Building the options is left out, as a fit would do it once."""
    today, kappa = ql.Settings.instance().evaluationDate, PARAMS["kappa"] - PARAMS["eta_v"]
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call if quote.type == "C" else ql.Option.Put, quote.strike / quote.forward),
            ql.EuropeanExercise(today + round(365 * quote.maturity)),
        )
        for quote in quotes.itertuples()
    ]
    prices, seconds = [], 0.0
    for variance in VARIANCES:
        dynamics = variance, kappa, PARAMS["kappa"] * PARAMS["theta"] / kappa, PARAMS["sigma"], PARAMS["rho"]
        engine = make_engine(ql.HestonModel(ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1)), *dynamics)))
        for option in options:
            option.setPricingEngine(engine)
        start = time.process_time()
        prices.append([option.NPV() for option in options])
        seconds += time.process_time() - start
    return np.array(prices) * (quotes["forward"] * quotes["discount"]).to_numpy(), seconds


def ours(data):
    likelihood = GridLikelihood(MODEL, data)
    return timed(lambda seed: likelihood.options(PARAMS | {"kappa": 2 + seed / 1000}).width, 200)[1]


def log_likelihood_error(data):
    """Along the filtered variance, against pricing every quote on its own."""
    variance, term = (
        MODEL.filter(PARAMS, data, "grid")["variance"].to_numpy(),
        GridLikelihood(MODEL, data).options(PARAMS),
    )
    day = data.dates.get_indexer(data.quotes["date"])
    exact = stats.norm.logpdf(data.quotes["price"], our_prices(data.quotes, variance[day]), PARAMS["sigma_c"])
    fast = sum(evaluate(term, term.coefficients[date], variance[date] ** 0.5) for date in np.unique(day))
    return fast - (exact / np.bincount(day)[day]).sum()


def against_quantlib(inputs: Inputs):
    """The option term at a new parameter value, against QuantLib's fastest accurate engine at 12 variances."""
    data = inputs.panel(MODEL, days=2640)
    sample = data.quotes.sample(SAMPLE, random_state=0)
    expected, accurate = our_prices(sample, VARIANCES[:, None]), {}
    for name, make_engine in ENGINES.items():
        prices, seconds = quantlib_prices(sample, make_engine)
        if np.sqrt(np.mean((prices - expected) ** 2)) < PRICE_TOLERANCE:
            accurate[name] = seconds * len(data.quotes) / SAMPLE
    require_agreement("prices", int(not accurate), 0)
    best, error = min(accurate, key=accurate.get), log_likelihood_error(data)
    print(f"  {data}\n  QuantLib, {best}: {accurate[best]:.1f} s\n  our log-likelihood error: {error:.4f}")
    require_agreement("the log-likelihood", error, 0.05)
    for processor, seconds in each_processor(ours, data):
        report(f"times faster at {1e3 * seconds:.2f} ms, {processor}", accurate[best] / seconds, 2000)
