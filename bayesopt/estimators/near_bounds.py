"""The curvature at a maximum that lies on or beside a bound.

The search's coordinates stretch each range over the whole line. Near its end they hide how loosely the data hold that
parameter, and with it every other that moves along. So the density is expanded in the parameters themselves.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..samplers.core.batching import Work
from ..samplers.optimise.sandwich import Expansion, expand

_STEP, _UNMEASURED = 1e-5, 0.3  # of a prior's interquartile range: a difference, and an sd
_NEAR, _ROOM = 2.0, 0.1  # in sds: from a bound, and what the expansion's differences need
BESIDE_BOUND = 0.25  # in sds: as good as on it


@dataclass(frozen=True)
class _InParameters:
    posterior: LogDensity

    @property
    def frugal(self) -> bool:
        return getattr(self.posterior, "frugal", False)

    def smooth_terms(self, values: Array) -> Array:
        position = self.posterior.position(dict(zip(self.posterior.names, values.tolist(), strict=True)))
        allowed = np.allclose(self.posterior.values_at(position), values, rtol=1e-9, atol=1e-12)
        return self.posterior.smooth_terms(position) - (0 if allowed else np.inf)


def expand_near_bounds(posterior: LogDensity, position: Array) -> Work[Expansion | None]:
    """In the parameters, a little inside their ranges. None if none is near a bound, or if there is no peak.

    A parameter stays on its bound if the model expects it there, or if the likelihood has no slope in it there.
    """
    target, values, priors = _InParameters(posterior), posterior.values_at(position), posterior.priors.values()
    above, below = np.abs(values - np.transpose([[prior.low, prior.high] for prior in priors]))
    inwards, room = np.where(above < below, 1, -1), np.minimum(above, below)
    widths = np.ravel([np.diff(prior.quantile([0.25, 0.75])) for prior in priors])
    points = [values, *(values + np.diag(_STEP * widths * inwards))]
    terms = np.array((yield [partial(target.smooth_terms, point) for point in points]))
    if not np.isfinite(terms).all():
        return None
    scores = (terms[1:] - terms[0]) * inwards[:, None] / _STEP
    precision = scores @ scores.T + np.eye(len(values))
    sds = np.sqrt(np.linalg.inv(precision).diagonal())
    near = room < _NEAR * sds * widths
    null = np.isin(posterior.names, posterior.at_null(dict(zip(posterior.names, values.tolist(), strict=True))))
    if not (near := near & ~null & (sds <= _UNMEASURED)).any():
        return None
    free = ~null & (near | (room > BESIDE_BOUND * sds * widths))
    axes = np.linalg.inv(np.linalg.cholesky(precision[np.ix_(free, free)])) @ np.diag(widths)[free]
    wanted = inwards * np.maximum(_ROOM * np.linalg.norm(axes, axis=0) - room, 0)
    inside = values + np.linalg.lstsq(axes[:, near].T, wanted[near])[0] @ axes
    expansion = yield from expand(target, inside, axes)
    return expansion if expansion and expansion.definite else None
