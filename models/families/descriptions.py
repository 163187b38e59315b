"""The shipped models in equations and in words, for the report and for notebooks.

F is the forward price, and all rates are annual.
"""

COMPENSATOR = "c is the rate of jumps times their mean exp(J) - 1 under the pricing measure, where F is a martingale."


def _down_and_up(meanings: dict[str, str]) -> dict[str, str]:
    sides = {"dn": "downward", "up": "upward"}
    return {f"{name}_{side}": text.format(word) for side, word in sides.items() for name, text in meanings.items()}


def one_factor_equations(in_price: bool, in_variance: bool) -> tuple[str, ...]:
    price = f"d log F = ((eta_s - 1/2) v{' - c' * in_price}) dt + sqrt(v) dW{' + J dN' * in_price}"
    variance = f"d v     = kappa (theta - v) dt + sigma sqrt(v) dB{' + Jv dN' * in_variance}"
    jumps = ["N has lam jumps a year"] * (in_price or in_variance)
    jumps += ["Jv ~ exponential(mean mu_v)"] * in_variance
    jumps += [f"J ~ normal(mean mu_s{' + rho_j Jv' * in_variance}, sd sigma_s)"] * in_price
    pricing = ["eta_s is 0", "v drifts by eta_v v more", *["mu_s is less by eta_js"] * in_price]
    pricing += ["mu_v is less by eta_jv"] * in_variance
    laws = [",  ".join(jumps)] * bool(jumps) + [f"Under the pricing measure {', '.join(pricing)}."]
    return price, f"{variance},  corr(W, B) = rho", *laws, *[COMPENSATOR] * in_price


ONE_FACTOR_MEANINGS = {
    "kappa": "Speed at which the variance reverts to its mean",
    "theta": "Long-run variance, before jumps",
    "sigma": "Volatility of the variance",
    "rho": "Correlation of the shocks to the price and the variance: leverage",
    "eta_s": "Equity premium for each unit of variance",
    "lam": "Jumps a year",
    "mu_s": "Mean jump in the log price",
    "sigma_s": "Sd of that jump",
    "mu_v": "Mean jump in the variance",
    "rho_j": "Slope of the price's jump on the variance's",
    "eta_v": "Variance premium: options see a reversion of kappa - eta_v",
    "eta_js": "Premium on price jumps: options see a mean of mu_s - eta_js",
    "eta_jv": "Premium on variance jumps: options see a mean of mu_v - eta_jv",
}


def multi_factor_equations(factors: int) -> tuple[str, ...]:
    has_m, has_u = factors > 1, factors > 2
    level, physical = ("m", "kappa_m, theta_m, mu and nu") if has_m else ("theta_m", "mu and nu")
    return (
        "d log F = (-v/2 - c) dt + sqrt(v) dW - J_dn dN_dn + J_up dN_up",
        f"d v     = kappa_v ({level} - v) dt + sigma_v sqrt(v) dB + Jv_dn dN_dn + Jv_up dN_up,  corr(W, B) = rho",
        *["d m     = kappa_m (theta_m - m) dt + sigma_m sqrt(m) dB_m"] * has_m,
        *["d u     = kappa_u (1 - u) dt + sigma_u sqrt(u) dB_u"] * has_u,
        f"N_dn has lam0_dn + lam1_dn v{' + lam2_dn m' * has_m}{' + lam3_dn u' * has_u} jumps a year",
        f"N_up has lam0_up + lam1_up v{' + lam2_up m' * has_m} jumps a year",
        "J_dn, J_up, Jv_dn and Jv_up are exponential, with the means mu_dn, mu_up, nu_dn and nu_up",
        "That is the pricing measure. Under the physical one log F drifts by eta_y v more,",
        f"v drifts by kappa_v {level} - kappa_v_p v, and {physical} take their values that end in _p.",
        COMPENSATOR,
    )


MULTI_FACTOR_MEANINGS = {
    "kappa_v": "Speed at which the variance v reverts",
    "theta_m": "Long-run level to which the variance reverts, before jumps",
    "sigma_v": "Volatility of v",
    "rho": ONE_FACTOR_MEANINGS["rho"],
    "kappa_m": "Speed at which the central tendency m reverts",
    "sigma_m": "Volatility of m",
    "kappa_u": "Speed at which the intensity's own factor u reverts",
    "sigma_u": "Volatility of u",
    "eta_y": ONE_FACTOR_MEANINGS["eta_s"],
    **_down_and_up(
        {
            "lam0": "Rate of {} jumps: its constant part",
            "lam1": "Rate of {} jumps: its loading on v",
            "lam2": "Rate of {} jumps: its loading on m",
            "lam3": "Rate of {} jumps: its loading on u",
            "mu": "Mean size of {} jumps in the log price",
            "nu": "Mean rise in v at {} jumps",
        }
    ),
}

MULTISCALE_EQUATIONS = (
    "d log F  = (-(fast + medium + slow + v_floor)/2 - c) dt - J dN",
    "           + sqrt(fast) dW_1 + sqrt(medium) dW_2 + sqrt(slow) dW_3 + sqrt(v_floor) dW_4",
    "d fast   = kappa_fast (theta_fast - fast) dt + sigma_fast sqrt(fast) dB_1 + Jv dN",
    "d medium = kappa_medium (theta_medium - medium) dt + sigma_medium sqrt(medium) dB_2",
    "d slow   = kappa_slow (theta_slow - slow) dt + sigma_slow sqrt(slow) dB_3",
    "corr(W_1, B_1) = rho_fast,  corr(W_2, B_2) = rho_medium,  corr(W_3, B_3) = rho_slow",
    "N has lam_fast fast + lam_slow slow jumps a year;  J and Jv are exponential, with the means mu and nu",
    "That is the pricing measure. Under the physical one log F drifts by eta_y (fast + medium + slow) more,",
    "fast drifts by kappa_fast theta_fast - kappa_fast_p fast, and the jumps' means are mu_p and nu_p.",
    COMPENSATOR,
)
MULTISCALE_MEANINGS = {
    **{
        f"{name}_{factor}": meaning.format(factor)
        for factor in ("fast", "medium", "slow")
        for name, meaning in {
            "kappa": "Speed at which the {} factor of the variance reverts",
            "theta": "Long-run level of the {} factor, before jumps",
            "sigma": "Volatility of the {} factor",
            "rho": "Correlation of the {} factor's shocks with the return that it drives",
            "lam": "Jumps a year for each unit of the {} factor",
        }.items()
    },
    "mu": "Mean fall in the log price at a jump",
    "nu": "Mean rise in the fast factor at a jump",
    "eta_y": ONE_FACTOR_MEANINGS["eta_s"],
}

HAWKES_EQUATIONS = (
    "d log F = ((eta - 1/2) v - c) dt + sqrt(v) dW + J dN",
    "d v     = kappa_v (v_bar - v) dt + sigma_v sqrt(v) dB,  corr(W, B) = rho",
    "d lam   = kappa (lam_bar - lam) dt + sigma_lam sqrt(lam) dB_lam + branching kappa dN",
    "N has lam jumps a year,  J ~ normal(mean mu, sd sigma)",
    "Under the pricing measure eta is 0, and the jumps' mean is mu_q.",
    COMPENSATOR,
)
HAWKES_MEANINGS = {
    "kappa_v": ONE_FACTOR_MEANINGS["kappa"],
    "v_bar": "Long-run variance",
    "sigma_v": ONE_FACTOR_MEANINGS["sigma"],
    "rho": ONE_FACTOR_MEANINGS["rho"],
    "kappa": "Speed at which the intensity of jumps decays",
    "lam_bar": "Level to which it decays, in jumps a year",
    "branching": "The jumps that each jump causes directly",
    "sigma_lam": "Volatility of the intensity between jumps",
    "mu_q": "Mean jump in the log price, under the pricing measure",
    "mu": "Mean jump in the log price, under the physical measure",
    "sigma": "Sd of a jump in the log price",
    "eta": ONE_FACTOR_MEANINGS["eta_s"],
}


def proportional_equations(price_jumps: str, variance_jumps: str, *laws: str) -> tuple[str, ...]:
    return (
        f"d log F = (-v/2 - c) dt + sqrt(v) dW {price_jumps}",
        f"d v     = kappa (vbar - v) dt + sigma sqrt(v) dB + Jv {variance_jumps},  corr(W, B) = rho",
        *laws,
        "That is the pricing measure. Under the physical one v drifts by pi_v v less.",
        COMPENSATOR,
    )


DOUBLE_EXPONENTIAL = "J_dn, J_up and Jv are exponential, with the means eta_dn, eta_up and mu_v"
EXTERNAL_EQUATION = (
    "The observed factor h adds q^2 h to the return's variance, and its gamma times h to a rate of jumps."
)
PROPORTIONAL_MEANINGS = {
    **{name: ONE_FACTOR_MEANINGS[name] for name in ("kappa", "sigma", "rho", "mu_v")},
    "vbar": ONE_FACTOR_MEANINGS["theta"],
    "delta": "Jumps a year for each unit of variance",
    "p_dn": "The share of jumps that are downward",
    "mu_j": ONE_FACTOR_MEANINGS["mu_s"],
    "sigma_j": "Sd of a jump in the log price",
    "pi_v": "Variance premium: the physical reversion is kappa + pi_v",
    "gamma": "Jumps a year for each unit of the observed factor",
    "q": "Root of the variance that a unit of the observed factor adds",
    **_down_and_up(
        {
            "delta0": "Rate of {} jumps: its constant part",
            "delta1": "Rate of {} jumps: its loading on the variance",
            "gamma": "Rate of {} jumps: its loading on the observed factor",
            "eta": "Mean size of {} jumps in the log price",
        }
    ),
}
