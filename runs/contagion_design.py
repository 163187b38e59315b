"""The Monte Carlo design of Boswijk, Laeven, Lalu and Vladimirov, which two of the studies share."""

from bayesopt.models import Contagion

TRUTH = Contagion(2).example
_SDS = (0.010, 0.008, 0.008, 0.006, 0.46, 0.28, 0.19, 0.24, 0.34, 0.19, 0.41, 0.24, 0.007, 0.008, 2.0, 2.2)
PUBLISHED_SD = dict(zip(TRUTH, _SDS, strict=True))
FAR = dict(zip(TRUTH, (-0.19, -0.19, 0.06, 0.06, 15, 15, 0.4, 0.4, 1, 0.2, 0.2, 1, -0.08, -0.08, 0, 0), strict=True))
DAYS, FEWEST_JUMPS = 1500, 15
GRID = {"maturities": [36.5], "moneyness": [0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1]}


def draw_markets(model: Contagion, truth: dict, sample: int) -> dict:
    """The authors draw again until each market has 15 jumps."""
    seed = 1000 * sample
    while fewest_jumps(model.simulate(truth, DAYS, seed, maturities=())) < FEWEST_JUMPS:
        seed += 1
    return model.simulate(truth, DAYS, seed, **GRID)


def fewest_jumps(markets: dict) -> float:
    return min(data.states["jumps"].sum() for data in markets.values())
