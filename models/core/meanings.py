"""A model in words: its equations, and what its parameters mean."""

from collections.abc import Iterable, Mapping

_LOG_VARIANCE_TERMS = ("Loading on the relative spread", "Loading on |log(K/F)|", "Loading on the maturity", "Constant")
_OF_ANY_MODEL = {
    "v_floor": "A constant part of the return's variance",
    "sigma_c": "Sd of a quote's pricing error: in currency, or as a multiple of its vega or price",
    "sigma_kappa": "Sd of a quote's error in implied volatility, as a share of that volatility",
    "sigma_vix": "Sd of the error in the squared VIX: its constant part",
    "vix_share": "Sd of the error in the squared VIX: its part in proportion to the last squared VIX",
    "sigma_future": "Sd of a VIX future's relative error",
    "rv_bias": "Mean of the log of realized variance over the model's",
    "rv_rho": "Autocorrelation of the error in log realized variance",
    "rv_c0": "Variance of that error's shock: its constant part",
    "rv_c1": "Variance of that error's shock: its loading on the last realized variance",
    **{
        f"{letter}{place}": f"{term} in the log variance of {market} option's relative error"
        for letter, market in (("phi", "an index"), ("psi", "a VIX"))
        for place, term in enumerate(_LOG_VARIANCE_TERMS)
    },
}


def lines_of(equations: object) -> tuple[str, ...]:
    """None, if a user's class has put the name `equations` to another use."""
    lines = equations.splitlines() if isinstance(equations, str) else equations
    return tuple(lines) if isinstance(lines, list | tuple) and all(isinstance(line, str) for line in lines) else ()


def meanings_of(names: Iterable[str], meanings: object) -> dict[str, str]:
    """Empty for a parameter that its model does not explain."""
    own = meanings if isinstance(meanings, Mapping) else {}
    physical = {f"{name}_p": f"{name} under the physical measure" for name in own}
    known = {**_OF_ANY_MODEL, **physical, **own}
    return {name: known.get(name, "") for name in names}
