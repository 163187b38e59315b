"""Whole sets of priors, which a user chooses by name."""

from collections.abc import Mapping

from .errors import InputError, require_known
from .priors import Prior

GivenPriors = Mapping[str, Prior | str]

WEAK, PAPER = "weak", "paper"
FIRST_WEAK = "first weak"
"""No user names this one. It is what "weak" meant while the paper's set was the default."""
EVERY_SET = (WEAK, PAPER, FIRST_WEAK)


def prior_choice(priors: object) -> tuple[str | None, GivenPriors]:
    """From a model's argument: the name of a set, if it gives one, and the replacements in that set."""
    match priors:
        case str():
            named, given = priors, {}
        case (str(named), Mapping() as replacements):
            given = dict(replacements)
        case Mapping():
            return None, dict(priors)
        case _ if priors:
            raise InputError(
                f"priors is a mapping, such as {{'kappa': 'uniform(0, 20)'}}, or a set's name, not {priors!r}."
            )
        case _:
            return None, {}
    require_known(named, (WEAK, PAPER), "set of priors")
    return named, given
