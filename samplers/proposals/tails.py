"""A proposal's tails. Its own candidates cannot show the mass that lies where it never goes, but probes can."""

from dataclasses import replace

import numpy as np

from ..core.batching import Work
from ..core.chains import Candidates
from ..core.protocols import Array, Smooth
from ..core.smooth import Forgiving
from . import spine
from .flow import Stretched
from .heavy_fit import fitted_student, influences
from .importance import Importance
from .mixture import Proposal
from .student import StudentT

RARE = 5.0  # a candidate's weight, over the usual weight at a chain's place
LARGEST_WEIGHT = 200.0  # so that one probe cannot decide alone
TOLERANCE = 0.5
LEAST_INFLUENCE = 0.3
MOST_SPINES = 3
FIRST_SHARE = 0.4


def with_spine(target: Smooth, proposal: Proposal, learner: Importance) -> Work[tuple[Proposal, Importance]]:
    """Add a spine along the coordinate that most shapes the others, if there is one and it is new."""
    if learner.log_mass is None or len(learner.traced) >= MOST_SPINES:
        return proposal, learner
    axis, found = yield from traced(target, learner.remembered[:, :-1], learner.weights[:, 0], learner.traced)
    proposal = proposal.with_spine(found, FIRST_SHARE) if found else proposal
    return proposal, learner if axis is None else replace(learner, traced=(*learner.traced, axis))


def traced(
    target: Smooth, positions: Array, weights: Array, known: tuple[int, ...] = ()
) -> Work[tuple[int | None, spine.Spine | None]]:
    """The coordinate that was tried, and its spine."""
    try:
        student = fitted_student(positions, weights)
        influence = influences(positions, weights, student)
        if (axis := int(influence.argmax())) in known or influence[axis] < LEAST_INFLUENCE:
            return None, None
        return axis, (yield from spine.trace(Forgiving(target), axis, student))
    except np.linalg.LinAlgError:  # the points are flat to within rounding
        return None, None


def probes(rng: np.random.Generator, proposal: Proposal, spines: tuple[spine.Spine, ...]) -> Candidates:
    """Draws that go further than the proposal: along one tail at a time, along the spines, and from a Cauchy law."""
    cauchy = StudentT(proposal.student.centre, proposal.student.factor, freedom=1.0)
    shares = np.array([1.0, 3.0, *[3.0] * len(spines)])
    explorer = Proposal(cauchy, (), shares / shares.sum(), Stretched(proposal.flows[0]), spines)
    return explorer.draw(rng, 100 + 20 * len(cauchy.centre))


def is_safe(probes: Candidates, log_densities: Array, log_offered: Array, efficiency: float) -> bool:
    """Whether places that are rarely proposed add little to the variance that the candidates promise.

    That variance is the density's mean of its importance weight, which is also about how long a chain stays put.
    At the probes, `log_densities` are of the density over its integral, and `log_offered` of all the candidates.
    """
    masses = np.exp(np.minimum(log_densities - probes.log_proposals, 50)) / len(log_densities)
    weights = np.exp(np.minimum(log_densities - log_offered, np.log(LARGEST_WEIGHT)))
    relative = weights * efficiency
    rare = (relative > RARE) | (weights > 0.99 * LARGEST_WEIGHT)
    return bool(masses[rare] @ relative[rare] <= TOLERANCE)
