import numpy as np
import pandas as pd
import pytest

from bayesopt.data.markets.intraday import threshold_variance

DAYS, MINUTES, VARIANCE = 250, 390, 0.04


def path(returns):
    days = pd.bdate_range("2021-01-04", periods=len(returns)).to_numpy()
    stamps = days[:, None] + pd.timedelta_range("9:30:00", periods=MINUTES + 1, freq="min").to_numpy()
    overnight = np.full((len(returns), 1), 0.002)
    return pd.Series(100 * np.exp(np.hstack([overnight, returns]).cumsum()), stamps.ravel())


@pytest.fixture
def calm():
    return np.random.default_rng(0).normal(0, np.sqrt(VARIANCE / 252 / MINUTES), (DAYS, MINUTES))


def test_known_jumps_are_left_out(calm):
    jumps = np.zeros(calm.shape)
    jumps[::10, 100], jumps[::20, 300] = -0.02, 0.01
    days = threshold_variance(path(calm + jumps))
    jumped = days[::10]
    error = VARIANCE * np.sqrt(2 / MINUTES / len(jumped))
    # Cutting a normal law at 3 * 390^0.01 sds takes 1.7% from its variance.
    assert abs(jumped["variance"].mean() - 0.983 * VARIANCE) < 3 * error
    assert jumped["realized"].mean() - VARIANCE > 100 * error
    assert (jumped["jumps"] >= (jumps[::10] != 0).sum(axis=1)).all()
    assert days["variance"].mean() == pytest.approx(VARIANCE, rel=0.025)


def test_the_threshold_is_the_papers(calm):
    calm[:8, 50] = np.linspace(0.002, 0.006, 8)
    found, squares = threshold_variance(path(calm[:8]))["variance"], (calm**2).sum(axis=1)
    bipower = np.pi / 2 * np.abs(calm[0, 1:] * calm[0, :-1]).sum()
    for day, level in ((0, min(bipower, squares[0])), (2, squares[:2].mean()), (7, squares[2:7].mean())):
        small = np.abs(calm[day]) <= 3 * np.sqrt(level) * MINUTES**-0.49
        assert found.iloc[day] == pytest.approx(252 * (calm[day, small] ** 2).sum())


def test_half_days_and_missing_bars_do_not_bias_it(calm):
    prices = path(calm)
    day = np.repeat(np.arange(DAYS), MINUTES + 1)
    kept = (np.random.default_rng(1).random(len(prices)) < 0.7) & ((day % 5 > 0) | (prices.index.hour < 13))
    variance = threshold_variance(prices[kept])["variance"]
    for part in (variance[::5], variance[1::5]):
        assert abs(part.mean() - 0.983 * VARIANCE) < 3 * part.sem()


def test_a_day_without_moves_or_prices_has_no_variance(calm):
    calm[1] = 0
    prices = path(calm[:4])
    prices = prices[(prices.index.day != 6) | (prices.index < "2021-01-06 09:35")]
    assert threshold_variance(prices).index.day.tolist() == [4, 7]
