"""The editions of a posterior, each with one more change. A run stays in the one in which it began.

Its positions are in that edition's coordinates, and its evidence needs new estimates as noisy as its stored ones.
"""

PLAIN = 0
TOTALS = 1
BENT_REVERSION = 2
STEERED = 3  # see `Likelihood.steered`
CAPPED_SLOPES = 4  # see `Likelihood.caps_slopes`
ROUGH = 5  # see `Likelihood.rough`
PILOTED = 6  # see `Likelihood.piloted`
LATEST = PILOTED
