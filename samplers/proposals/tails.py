"""A proposal's tails. Its own candidates cannot show the mass that lies where it never goes, but probes can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.batching import Work
from ..core.chains import estimate
from ..core.protocols import Array, Estimator, Smooth
from ..core.smooth import Forgiving, forgiving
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
    positions, weights = learner.remembered[:, :-1], learner.weights[:, 0]
    try:
        student = fitted_student(positions, weights)
        influence = influences(positions, weights, student)
        if (axis := int(influence.argmax())) in learner.traced or influence[axis] < LEAST_INFLUENCE:
            return proposal, learner
        found = yield from spine.trace(Forgiving(target), axis, student)
    except np.linalg.LinAlgError:  # the points are flat to within rounding
        return proposal, learner
    proposal = proposal.with_spine(found, FIRST_SHARE) if found else proposal
    return proposal, replace(learner, traced=(*learner.traced, axis))


def is_safe(
    rng: np.random.Generator,
    estimator: Estimator,
    proposal: Proposal,
    spines: tuple[spine.Spine, ...],
    log_offered: Callable[[Array], Array],
    log_mass: float,
    efficiency: float,
) -> Work[bool]:
    """Whether places that are rarely proposed add little to the variance that the candidates promise.

    That variance is the density's mean of its importance weight, which is also about how long a chain stays put.
    `log_offered` is the log-density of all the candidates, and `log_mass` that of the density's integral.
    """
    cauchy = StudentT(proposal.student.centre, proposal.student.factor, freedom=1.0)
    shares = np.array([1.0, 3.0, *[3.0] * len(spines)])
    explorer = Proposal(cauchy, (), shares / shares.sum(), Stretched(proposal.flows[0]), spines)
    probes = explorer.draw(rng, 100 + 20 * len(cauchy.centre))
    valued = yield from estimate(rng, forgiving(estimator), probes.positions)
    log_densities = valued.log_densities - log_mass
    masses = np.exp(np.minimum(log_densities - probes.log_proposals, 50)) / len(valued)
    weights = np.exp(np.minimum(log_densities - log_offered(probes.positions), np.log(LARGEST_WEIGHT)))
    relative = weights * efficiency
    rare = (relative > RARE) | (weights > 0.99 * LARGEST_WEIGHT)
    return bool(masses[rare] @ relative[rare] <= TOLERANCE)
