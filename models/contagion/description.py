"""The contagion model in equations and in words."""

from collections.abc import Sequence
from itertools import product

from .parameters import MEASURED, STOCHASTIC

_OF_A_MARKET = {
    "mu_q": "Mean log jump of {}, under the pricing measure",
    "mu": "Mean log jump of {}, under the physical measure",
    "sigma": "Sd of the log jumps of {}",
    "kappa": "Speed at which the intensity of {} decays",
    "lam_bar": "Level to which the intensity of {} decays, in jumps a year",
    "eta": "Equity premium of {} for each unit of variance",
    "kappa_v": "Speed at which the variance of {} reverts",
    "v_bar": "Long-run variance of {}",
    "sigma_v": "Volatility of the variance of {}",
    "rho": "Correlation of the shocks to the price and the variance of {}",
    "omega": "Volatility of the intensity of {} that prices ignore: a measure of misfit",
    "iv_sd": "Sd of the errors in the implied volatilities of {}",
    "iv_rho": "Autocorrelation of the errors in the implied volatilities of {}",
    "rv_bias": "Mean of the log of realized over true variance in {}",
    "rv_sd": "Sd of the log of realized over true variance in {}",
    "sigma_lam": "Volatility of the intensity of {} that prices allow for",
    "lam_ratio": "Jumps of {} under the pricing measure for each physical one",
    "eta_lam": "How much more slowly the intensity of {} decays under the pricing measure",
    "eta_v": "How much more slowly the variance of {} reverts under the pricing measure",
}
_OF_A_PAIR = {"delta": "Rise in the intensity of {} when {} jumps", "corr": "Correlation of the shocks to {} and {}"}


def contagion_equations(variance: str) -> tuple[str, ...]:
    latent = [
        "            + sqrt((omega_i^2 + sigma_lam_i^2) lam_i) dZ_i, of which prices ignore omega_i",
        "d v_i     = kappa_v_i (v_bar_i - v_i) dt + sigma_v_i sqrt(v_i) dB_i,  corr(W_i, B_i) = rho_i",
    ]
    premia = [
        "If they are freed, lam_ratio_i multiplies its rate of jumps, and so k_i above,",
        "and lam_i and v_i revert more slowly under it, by eta_lam_i and eta_v_i.",
    ]
    return (
        "d log F_i = ((eta_i - 1/2) v_i - k_i lam_i) dt + sqrt(v_i) dW_i + J_i dN_i",
        "d lam_i   = kappa_i (lam_bar_i - lam_i) dt + the sum over markets j of delta_i_j dN_j",
        *(["The variance v_i is the measured one."] if variance == MEASURED else latent),
        "N_i has lam_i jumps a year,  J_i ~ normal(mean mu_i, sd sigma_i),  k_i = exp(mu_q_i + sigma_i^2/2) - 1",
        "Under the pricing measure eta_i is 0, and the jumps' mean is mu_q_i.",
        *premia * (variance != MEASURED),
        *["Option prices hold v_i still."] * (variance != STOCHASTIC),
    )


def contagion_meanings(markets: Sequence[str]) -> dict[str, str]:
    single = {f"{name}_{market}": text.format(market) for name, text in _OF_A_MARKET.items() for market in markets}
    pairs = product(_OF_A_PAIR.items(), markets, markets)
    return single | {f"{name}_{first}_{second}": text.format(first, second) for (name, text), first, second in pairs}
