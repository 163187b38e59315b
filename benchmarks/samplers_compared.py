"""Effective draws for the work done, warm-up included."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import Inputs, each_processor, fresh, peer_python, report, require_agreement, run_peer

import bayesopt as bo
from bayesopt.estimators.convergence import diagnose
from bayesopt.models import SV, SVCJ

EVALUATIONS = 60_000  # about what each sampler gets on joint SVCJ, after the search that they share
ADAPTIVE = ("nautilus", "pocomc")
PEERS_ESS = 4096  # pocoMC's default, and a little less than 1,500 draws of each of our chains give


def summarise(draws):
    draws = {name: np.asarray(values) for name, values in draws.items()}
    diagnosis = diagnose(list(draws), draws)  # of a single chain, ArviZ warns that it has no R-hat
    table = pd.DataFrame({name: values.ravel() for name, values in draws.items()}).agg(["mean", "std"]).T
    return table.assign(ess=diagnosis.ess_bulk, r_hat=diagnosis.r_hat)


def require_same_means(label, first, second):
    error = np.hypot(*(table["std"] / np.sqrt(table["ess"]) for table in (first, second)))
    require_agreement(f"posterior means with {label}", (first["mean"] - second["mean"]) / error, 4)


def timed_fit(model, data, settings):
    model.log_likelihood(model.example, model.simulate(model.example, days=5))  # compile, or read the cache
    diagnose(["x"], {"x": np.eye(10)})  # import ArviZ
    start = time.process_time()
    run = bo.fit(model, data, workers=1, progress=False, **settings)
    return summarise(run.posterior), time.process_time() - start, sum(run.diagnostics["evaluations"].values())


def against_nuts(inputs: Inputs):
    """Smallest bulk ESS per CPU second for SV on returns, against NumPyro's NUTS over the variance path."""
    data = inputs.returns()
    reply = run_peer("numpyro", {"returns": data.returns.tolist(), "warmup": 400, "draws": 2000})
    peer = summarise(reply["draws"])
    rate = peer["ess"].min() / reply["seconds"]
    print(
        f"  NUTS: ESS {peer['ess'].min():.0f} in {reply['seconds']:.0f} s ({reply['warmup']:.0f} s of warm-up), ",
        end="",
    )
    print(f"{rate:.2f} a second; {reply['num_steps']:.0f} steps a draw, {reply['diverging']:.1%} divergent")
    for processor, (table, seconds, _) in each_processor(timed_fit, SV("paper"), data, {"draws": 1000}):
        require_same_means("NUTS", table, peer)
        ess = table["ess"].min()
        report(f"times higher with ESS {ess:.0f} in {seconds:.0f} s, {processor}", ess / seconds / rate, 100)


def against_other_schedules(inputs: Inputs):
    """Smallest bulk ESS per likelihood evaluation for joint SVCJ, against the paper's schedule and emcee."""
    model = SVCJ("paper")
    data = inputs.panel(model, days=504, maturities=[28, 182])
    budgets = {
        "orthogonal": {"warmup": EVALUATIONS // 25, "draws": EVALUATIONS * 6 // 100},
        "paper": {"draws": EVALUATIONS * 6 // 100},
        "emcee": {"warmup": EVALUATIONS // 80, "draws": EVALUATIONS * 6 // 320},
    }
    tables, rates = {}, {}
    for sampler, budget in budgets.items():
        tables[sampler], _, evaluations = fresh(timed_fit, model, data, {"sampler": sampler, **budget})
        ess, r_hat = tables[sampler]["ess"].min(), tables[sampler]["r_hat"].max()
        rates[sampler] = ess / evaluations
        print(f"  {sampler}: ESS {ess:.0f} and R-hat {r_hat:.3f} after {evaluations:,} evaluations", flush=True)
    for peer in ("paper", "emcee"):
        report(f"times higher than {peer}", rates["orthogonal"] / rates[peer], 3)
        require_same_means(peer, tables["orthogonal"], tables[peer])


def against_adaptive_samplers(inputs: Inputs):
    """Smallest ESS per likelihood evaluation for joint SVCJ, everything counted, against pocoMC and nautilus.

    Their ESS is that of their weights, which overlooks any correlation between pocoMC's particles. Nautilus cannot stop
    before it has explored, and by then has far more than it was asked for, so the evaluations are compared too.
    """
    model = SVCJ()
    with TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        data = inputs.panel(model, days=504, maturities=[28, 182])
        ours, _, evaluations = fresh(timed_fit, model, data, {"draws": 1500, "path": path})
        rate, rates, counts = ours["ess"].min() / evaluations, [], []
        print(f"  ours: ESS {ours['ess'].min():.0f} after {evaluations:,} evaluations", flush=True)
        requests = [{"library": library, "run": str(path), "ess": PEERS_ESS} for library in ADAPTIVE]
        peer_python("adaptive")
        with ThreadPoolExecutor() as pool:  # nothing is timed, so both run at once
            replies = list(pool.map(partial(run_peer, "adaptive"), requests))
        for library, reply in zip(ADAPTIVE, replies, strict=True):
            draws, weights = pd.DataFrame(reply["draws"]), np.array(reply["weights"])
            means, ess = weights @ draws / weights.sum(), weights.sum() ** 2 / (weights @ weights)
            gaps = ((means - ours["mean"]) / ours["std"]).abs()
            print(f"  {library}: ESS {ess:.0f} after {reply['evaluations']:,} evaluations", end="")
            print(f"; its means are within {gaps.max():.2f} sds of ours, the furthest {gaps.idxmax()}", flush=True)
            require_agreement(f"posterior means with {library}, in sds", gaps, 0.5)
            rates.append(ess / reply["evaluations"])
            counts.append(reply["evaluations"])
    report("times higher than the better", rate / max(rates), 3)
    needed = evaluations * max(PEERS_ESS / ours["ess"].min(), 1)
    report(f"times fewer evaluations for an ESS of {PEERS_ESS:,}", min(counts) / needed, 3)
