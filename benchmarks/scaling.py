"""More cores, and more data."""

import resource
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np
from harness import Inputs, each_processor, fresh, report, require_agreement, timed

import bayesopt as bo
from bayesopt.models import SV, SVCJ


def wall_times(data):
    SV().log_likelihood(SV().example, data)
    seconds, draws = [], []
    for workers in (1, 2):
        start = time.perf_counter()
        draws.append(
            bo.fit(SV("paper"), data, warmup=50, draws=100, workers=workers, progress=False).posterior["sigma"]
        )
        seconds.append(time.perf_counter() - start)
    require_agreement("the draws", np.subtract(*draws), 0)
    return seconds


def two_cores(inputs: Inputs):
    """A whole joint fit of SV on two threads against one."""
    for processor, (one, two) in each_processor(wall_times, inputs.panel(SV(), days=2640)):
        report(f"times faster, {one:.1f} s to {two:.1f} s, {processor}", one / two, 1.8)


def sleeper(position):
    time.sleep(0.05)
    return -np.sum(np.diff(position, prepend=0) ** 2) / 2


def many_workers(inputs: Inputs):
    """A converged posterior of six parameters on 64 threads against 2, where an evaluation sleeps for 50 ms."""
    bo.sample(lambda x: -x * x, 0.0)  # imports ArviZ
    seconds, draws = [], []
    for workers in (2, 64):
        start = time.perf_counter()
        draws.append(bo.sample(sleeper, np.ones(6), workers=workers).to_frame())
        seconds.append(time.perf_counter() - start)
    require_agreement("the draws", np.subtract(*draws), 0)
    report("times faster, {:.0f} s to {:.1f} s".format(*seconds), seconds[0] / seconds[1], 15)


def costs(data):
    """Seconds for the first likelihood and for a later one, peak MB allocated for the first, and the process's MB."""
    model = SVCJ()
    model.log_likelihood(model.example, model.simulate(model.example, days=5))
    start = time.process_time()
    model.log_likelihood(model.example, data, particles=32)
    first = time.process_time() - start
    later = timed(lambda seed: model.log_likelihood(model.example, data, particles=32, seed=seed), 3)[1]
    tracemalloc.start()
    model.log_likelihood(model.example, replace(data), particles=32)
    allocated = tracemalloc.get_traced_memory()[1] / 1e6
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return np.array([first, later, allocated, resident])


def simulate(days, maturities, growth=0.0):
    """Every day's quotes are restated for an index that starts at 2,000 and has that annual `growth`.

    With errors fixed in currency, a long sample of a growing index holds more precise quotes, not only more of them.
    """
    data = SVCJ().simulate(SVCJ().example | {"sigma_c": 1e-12}, days=days, maturities=maturities)
    quotes, amounts = data.quotes.copy(), ["strike", "price", "forward"]
    levels = 2000 * (1 + growth) ** (data.dates.get_indexer(quotes["date"]) * data.dt)
    quotes[amounts] = quotes[amounts].mul(levels / quotes["forward"], axis=0)
    quotes["price"] += np.random.default_rng(0).normal(0, SVCJ().example["sigma_c"], len(quotes))
    return replace(data, quotes=quotes)


def ten_times_the_data(inputs: Inputs):
    """An SVCJ likelihood with ten times the days, and with ten times the quotes a day. Always simulated."""
    few, many = list(range(35, 365, 42)), list(range(35, 355, 4))
    base = dict(each_processor(costs, data := fresh(simulate, 2560, few)))
    print(f"  from {data}")
    for days, maturities in [(25_600, few), (2560, many)]:
        print(f"  to {(data := fresh(simulate, days, maturities))}")
        for processor, larger in each_processor(costs, data):
            labels = ["first likelihood, s", "later likelihood, s", "MB allocated"]
            for label, before, after in zip(labels, base[processor], larger, strict=False):
                report(f"{label} {before:.3g} to {after:.3g}, {processor}", after / before, 11, at_most=True)
            report(f"MB resident, {processor}", larger[-1], 4000, at_most=True)


def growing_index(inputs: Inputs):
    """An SVCJ likelihood with ten times the days, of an index that gains 7% a year. Always simulated."""
    short, long = (fresh(costs, fresh(simulate, days, list(range(35, 365, 42)), 0.07)) for days in (2560, 25_600))
    report(f"times the time, {short[0]:.2f} s to {long[0]:.2f} s", long[0] / short[0], 12, at_most=True)
