"""Contagion: one criterion against the same written plainly with SciPy, and a whole fit by the likelihood."""

import time

import numpy as np
from harness import Inputs, each_processor, report, require_agreement, timed
from scipy import integrate, optimize, special

import bayesopt as bo
from bayesopt.models import Contagion

DT, MATURITY, ORDER = 1 / 365, 0.1, 14  # 196 nodes, about as many as the authors use
STEP = 1.0  # between the plain version's frequencies
MONEYNESS = np.linspace(0.8, 1.1, 7)
MODEL = Contagion(2, dt=DT, quadrature=ORDER)
PARAMS = MODEL.example | {"mu_q_1": -0.125, "sigma_2": 0.035, "kappa_1": 5.6, "delta_1_2": 1.15}  # off the truth
MU_Q, SIGMA, KAPPA, LAM_BAR, *ROWS, MU, ETA = np.reshape(list(PARAMS.values()), (-1, 2))
DELTA = np.array(ROWS)


def sample():
    return MODEL.simulate(MODEL.example, 1500, seed=3, maturities=[365 * MATURITY], moneyness=MONEYNESS)


def plain_transform(market, z, start, horizon, mean):
    """The constant and the loadings on the two intensities."""
    own = np.eye(2)[market][:, None]
    compensator = np.exp(MU_Q[market] + SIGMA[market] ** 2 / 2) - 1

    def slopes(_, flat):
        b = flat.reshape(3, -1)[1:]
        jumps = np.exp(own * (mean * z + (SIGMA[market] * z) ** 2 / 2) + DELTA.T @ b) - 1
        return np.vstack([KAPPA * LAM_BAR @ b, jumps - own * compensator * z - KAPPA[:, None] * b]).ravel()

    first = np.vstack([0 * z, start]).ravel()
    return integrate.solve_ivp(slopes, (0, horizon), first, "DOP853", rtol=1e-8, atol=1e-10).y[:, -1].reshape(3, -1)


def plain_intensities(variance, smiles):
    """Lewis's formula by the midpoint rule, Newton's method for volatilities, and `least_squares` day by day."""
    k, z = np.log(MONEYNESS), 0.5 + 1j * STEP * (np.arange(2000) + 0.5)
    weights = STEP / np.pi * np.exp(np.outer(k, 1 - z)) / (z * (z - 1))
    aliasing = (1 + np.exp(k)) / (np.exp(np.pi / STEP) + 1)  # the rule's error from the payoff's poles, known exactly
    tables = [plain_transform(i, z, np.zeros((2, len(z))), MATURITY, MU_Q[i]) for i in range(2)]

    def black(s):
        return special.ndtr(s / 2 - k / s) - np.exp(k) * special.ndtr(-s / 2 - k / s)

    def misses(lam, day):
        errors = []
        for table, v, smile in zip(tables, variance[:, day], smiles[:, day], strict=True):
            n = int(6 / STEP / np.sqrt(v * MATURITY))  # the transform is dead beyond
            exponent = table[0, :n] + lam @ table[1:, :n] + MATURITY * v * z[:n] * (z[:n] - 1) / 2
            calls = (weights[:, :n] @ np.exp(exponent)).real + 1 - aliasing
            quoted, s = np.isfinite(smile), np.nan_to_num(smile, nan=0.3) * np.sqrt(MATURITY)
            floor = np.maximum(1 - np.exp(k), 0)
            target = np.log(np.maximum(calls - floor, 1e-9))
            for _ in range(6):
                value, vega = black(s) - floor, np.exp(-((s / 2 - k / s) ** 2) / 2) / np.sqrt(2 * np.pi)
                s = np.maximum(s + (target - np.log(value)) * value / vega, s / 2)
            errors.append((s / np.sqrt(MATURITY) - smile)[quoted])
        return np.concatenate(errors)

    path = [LAM_BAR]
    for day in range(variance.shape[1]):
        path.append(optimize.least_squares(misses, path[-1], bounds=(0, 300), args=(day,)).x)
    return np.array(path[1:]).T


def plain_criterion(markets):
    variance = np.array([data.realized for data in markets.values()])
    tables = [
        data.quotes.pivot(index="date", columns="moneyness", values="implied_volatility") for data in markets.values()
    ]
    lam, total = plain_intensities(variance, np.array(tables)), 0.0
    nodes, weights = special.roots_hermitenorm(ORDER)
    (first, second), weights = (
        np.reshape(np.meshgrid(nodes, nodes), (2, -1)),
        np.outer(weights, weights).ravel() / (2 * np.pi),
    )
    for i, data in enumerate(markets.values()):
        for j in range(2):
            z = 50j * first
            table = plain_transform(i, z, 1j * np.outer(np.eye(2)[j], second), DT, MU[i])
            diffusion = DT * np.outer(variance[i, 1:-1], (ETA[i] - 0.5) * z + z**2 / 2)
            observed = np.exp(np.outer(data.returns, z) + 1j * np.outer(lam[j, 1:], second))
            errors = observed[1:] - np.exp(table[0] + lam[:, 1:-1].T @ table[1:] + diffusion)
            total += weights @ np.abs(observed[:-1].T @ errors / len(errors)) ** 2 @ weights
    return total


def ours():
    """The criterion, and the seconds for one: from the data frames, and within a fit under the default rule."""
    markets = sample()
    values, seconds = timed(lambda _: MODEL.criterion(PARAMS, markets), 10)
    default, spent = Contagion(2, dt=DT), time.process_time()
    run = bo.fit_contagion(markets, model=default, start=PARAMS, searches=0, bootstrap=0, progress=False)
    return values[0], seconds, (time.process_time() - spent) / run.diagnostics["evaluations"]["search"]


def against_scipy(inputs: Inputs):
    """One contagion criterion on 1,500 days of two markets, implied intensities included, against plain SciPy."""
    markets, start = sample(), time.process_time()
    expected, plain = plain_criterion(markets), time.process_time() - start
    print(f"  SciPy: {expected:.8e} in {plain:.1f} s")
    for processor, (value, seconds, in_a_fit) in each_processor(ours):
        print(f"  ours, {processor}: {value:.8e}; {1e3 * in_a_fit:.0f} ms each within a fit, under the default rule")
        require_agreement("the criterion", value / expected - 1, 1e-4)
        report(f"seconds, {processor}", seconds, 0.2, at_most=True)
        report(f"times faster, {processor}", plain / seconds, 50)


def whole_maximum(inputs: Inputs):
    """The likelihood's maximum for two markets and 1,500 days, with its standard errors and checks."""
    model = Contagion(2, dt=DT, variance="stochastic")
    grid = {"maturities": [365 * MATURITY], "moneyness": MONEYNESS}
    samples, seconds = [model.simulate(model.example, 1500, seed, **grid) for seed in range(3)], []
    model.log_likelihood(model.example, samples[0])  # compiles
    for markets in samples:
        start = time.perf_counter()
        run = bo.fit_contagion(markets, method="likelihood", model=model, progress=False)
        seconds.append(time.perf_counter() - start)
        gain = run.estimate.objective - model.log_likelihood(model.example, markets)
        print(f"  {seconds[-1]:.0f} s, and {gain:.1f} above the truth in log-likelihood")
    report("seconds, the slowest", max(seconds), 60, at_most=True)
