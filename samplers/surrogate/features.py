"""Evaluations of the smooth density, each with a few features of how its terms moved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.batching import Work
from ..core.chains import Mask
from ..core.protocols import Array, Smooth, Target

STRETCHES = 160


@dataclass(frozen=True)
class Points:
    """Each array's first axis is the point."""

    positions: Array
    features: Array
    log_densities: Array
    """The smooth log-density."""

    def __len__(self) -> int:
        return len(self.log_densities)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.positions[rows], self.features[rows], self.log_densities[rows])

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        return cls(*(np.concatenate(each) for each in zip(*(vars(part).values() for part in parts), strict=True)))

    def moved(self, accepted: Mask, proposed: "Points") -> "Points":
        return Points.joined([self, proposed])[np.arange(len(self)) + len(self) * accepted]


@dataclass(frozen=True)
class FeatureMap:
    """The leading principal components of the terms, two for each coordinate.

    An observation's term is nearly linear in whatever the data pin down, however curved that is in the coordinates.
    So the log-density is nearly quadratic in these features, even along a curved ridge.

    Under a noisy estimate, sums of neighbouring terms follow them. The smooth density goes wrong in a few episodes,
    and its own terms there tell by how much.
    """

    origin: Array
    """The terms at the mode."""
    components: Array
    """(component, term)."""

    def evaluate(self, target: Smooth, positions: Array, wanted: Mask | None = None) -> Work[Points]:
        """Evaluate the positions. Those not `wanted` cost nothing and get zero density."""
        rows = np.arange(len(positions)) if wanted is None else np.flatnonzero(wanted)
        features, log_densities = np.zeros((len(positions), len(self.components))), np.full(len(positions), -np.inf)
        found = yield [partial(target.smooth_terms, positions[row]) for row in rows]
        for row, terms in zip(rows, found, strict=True):
            if np.isfinite(total := terms.sum()):
                features[row], log_densities[row] = self.components @ (terms - self.origin), total
        return Points(positions, features, log_densities)


def fit_feature_map(rng: np.random.Generator, target: Target, mode: Array, factor: Array) -> Work[FeatureMap]:
    """The map for points around a mode, whose Gaussian has the Cholesky factor `factor`."""
    dimension = len(mode)
    around = mode + 0.6 * rng.standard_normal((10 + 4 * dimension, dimension)) @ factor.T
    origin, *others = yield [partial(target.smooth_terms, position) for position in (mode, *around)]
    changes = np.array([0 * origin, *(terms - origin for terms in others if np.isfinite(terms).all())])
    # Every point gets the same say, or those furthest off a ridge would have it all.
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
    components = np.linalg.svd(changes, full_matrices=False).Vh[: 2 * dimension]
    if tuple(target.efforts) != (1,) and len(origin) > len(components):
        stretch = np.arange(len(origin)) * min(STRETCHES, len(origin)) // len(origin)
        components = np.vstack([components, stretch == np.unique(stretch)[:, None]])
    return FeatureMap(origin, np.ascontiguousarray(components))
