"""Ctrl-C at random moments of the public calls. Each must end in a KeyboardInterrupt, and leave the process sound.

Python itself drops one that arrives while it frees an object. The call then goes on, and that is counted apart.

python runs/interrupts.py [INTERRUPTS]
"""

import faulthandler
import gc
import os
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import count, cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import bayesopt as bo
from bayesopt.models import SV, SVCDEJ, SVCJ, SVJ3, Contagion

LATEST = 0.5  # seconds into a call, which is repeated until the signal comes


def public_calls(folder: Path) -> dict[str, Callable[[], object]]:
    one, three, kalman, hawkes = SVCJ(), SVJ3(), SVCDEJ(), Contagion(2)
    panel, market = one.simulate(one.example, 60), three.simulate(three.example, 40)
    chains, markets = kalman.simulate(kalman.example, 20), hawkes.simulate(hawkes.example, 100)
    small, paths = SV().simulate(SV().example, 10), (folder / f"{number}.h5" for number in count())
    panel.quotes.to_csv(quotes := folder / "quotes.csv", index=False)
    closes, short = pd.Series(panel.closes, panel.dates), {"draws": 20, "warmup": 20, "progress": False}
    run, state = bo.fit(SV(), small, folder / "run.h5", **short), {"v": 0.03, "m": 0.04, "u": 1.0}
    terms = {"forward": 100, "strike": np.linspace(70, 130, 50), "maturity": 0.3}
    return {
        "load": lambda: bo.load(closes, quotes),
        "price": lambda: three.price(three.example, state, **terms),
        "vix_option": lambda: three.vix_option(three.example, state, strike=0.2, maturity=0.2),
        "simulate": lambda: three.simulate(three.example, 40),
        "auxiliary filter": lambda: one.log_likelihood(one.example, panel, particles=2048),
        "tempered filter": lambda: one.filter(one.example, panel, "tempered", 500),
        "grid filter": lambda: one.log_likelihood(one.example, panel, "grid"),
        "multi-factor filter": lambda: three.filter(three.example, market),
        "Kalman filter": lambda: kalman.log_likelihood(kalman.example, chains),
        "contagion": lambda: hawkes.implied_intensities(hawkes.example, markets),
        "fit": lambda: bo.fit(SV(), small, next(paths), **short),
        "maximum likelihood": lambda: bo.fit(SV(), small, method="ml", workers=1, progress=False),
        "read": lambda: bo.read(folder / "run.h5").summary(),
        "study": lambda: bo.study(run, draws=5).forecast(5),
        "compare": lambda: bo.compare(run, evaluations=100, draws=5),
        "report": lambda: bo.report(run, folder / "run.html", draws=5, overwrite=True),
        "calibrate": lambda: bo.calibrate(SV(), small, small.dates[0], searches=1),
        "sample": lambda: bo.sample(lambda x: -x @ x / 2, [0.1, 0.1], draws=50, warmup=50),
    }


def interrupted(call: Callable[[], object], delay: float) -> str:
    timer, deadline = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)), time.monotonic() + delay + 3
    dropped: list[type[BaseException]] = []
    sys.unraisablehook = lambda raised: dropped.append(raised.exc_type)
    try:
        timer.start()
        while time.monotonic() < deadline and KeyboardInterrupt not in dropped:
            call()
    except KeyboardInterrupt:
        return "clean"
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:100]
    finally:
        timer.join()
    return "dropped by Python" if KeyboardInterrupt in dropped else "ignored"


def main(interrupts: int) -> None:
    faulthandler.enable()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job begins without it
    with TemporaryDirectory() as folder:
        calls, rng = public_calls(Path(folder)), np.random.default_rng(0)
        before = {name: call() for name, call in calls.items()}  # which also compiles
        delays = rng.uniform(0.01, LATEST, interrupts)
        ends = Counter(
            (name, interrupted(calls[name], delay)) for name, delay in zip(cycle(calls), delays, strict=False)
        )
        gc.collect()
        after = {name: call() for name, call in calls.items()}
        for path in Path(folder).glob("*.h5"):
            bo.read(path)
    print(pd.Series(ends).unstack(fill_value=0).to_string())
    for name in ("price", "vix_option", "auxiliary filter", "tempered filter", "grid filter", "multi-factor filter"):
        np.testing.assert_array_equal(before[name], after[name])
    sys.exit(any(end not in ("clean", "dropped by Python") for _, end in ends))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
