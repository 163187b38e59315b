"""The names under which the states of samplers and optimisers are saved.

They belong to the run file's format and to what `Sampler.pack` returns, so they never change. The names in the code
may: `log_density=height` says that the field `log_density` is saved as `height`. A field that is added needs a default
of None or (), which is not saved, so that older states still load.
"""

from collections.abc import Mapping

FIELDS = {
    # The search for a mode, and the choice of the particle count
    "Search": "spread climbs batches brief quota",
    "Climb": "position log_density=height metric trail pace steps finished",
    "Laplace": "mode log_density=height spread axes bends steps",
    "Tuning": "centre factor particles=effort noise rounds finished region others",
    # The survey for further modes
    "Survey": "centre spread tops scouts waves known modes moves steps weighty spike",
    "Scout": "climb spread",
    "Mode": "position factor log_density log_mass",
    "Region": "modes index",
    # MCMC
    "SamplerState": "stages preparations iterations warmup survey",
    "Population": "tuning chains kernel delayed=screen",
    "Chains": "positions log_densities",
    # Orthogonal MCMC
    "OrthogonalKernel": (
        "atchade_fort ram proposal horizontal_share learner crank_nicolson_share stock log_proposals warm_until "
        "tried emulation sieve"
    ),
    "AtchadeFort": "means covariances scales count",
    "RobustAdaptive": "factors count",
    "Proposal": "student flows shares stretched spines others",
    "Spine": "axis places log_marginals shapes",
    "Stretched": "flow",
    "StudentT": "centre factor freedom",
    "Flow": "squashed mean sd order features locations log_scales quantiles heavy",
    "RunningMoments": "mean covariance count",
    "Importance": "remembered weights candidates log_proposals visits efficiency log_mass heavy traced",
    "Candidates": "positions log_proposals",
    "Emulation": "emulator stride log_scale efficiency log_weights",
    "Straightener": "frame layers",
    # The pilot run
    "Pilot": "tuning feature_map tried fenced stride rounds miss",
    "Fenced": "emulator radius ceiling",
    "Sieve": "emulators log_scales",
    # Delayed acceptance
    "DelayedKernel": (
        "feature_map=gauge emulator correction here training=lessons length stride flight mobility guard visited"
    ),
    "Guard": "usual_gap usual_excess",
    "FeatureMap": "origin components",
    "Emulator": "frame units outer point_form feature_form=reading_form squash",
    "Squash": "means sds",
    "Frame": "centre factor",
    "Correction": "mean sd slopes miss",
    "Points": "positions features=readings log_densities=heights",
    "TrainingSet": "tried ends excesses jumps moves",
    # Maximisation
    "MaximiserState": "stages refinement=peak tuning correction=cloud maximum steps",
    "Newton": "top spread status expansion rounds close settled finished",
    "Expansion": "position axes scores curvature",
    "StochasticNewton": "position best log_density=height error promise longest rounds settled finished",
    "Maximum": "position log_density=height error settled expansion shift",
}

CHOICES = {
    "Search": "search",
    "Laplace": "curvature",
    "Tuning": "tuning",
    "Pilot": "pilot",
    "Population": "population",
    "RunningMoments": "moments",
    "Importance": "importance",
}
"""Where a field can hold one of several classes, what says which."""


def stored_fields(kind: type, table: Mapping[str, str] = FIELDS) -> dict[str, str]:
    """The stored name of each of a class's fields."""
    pairs = (entry.partition("=") for entry in table[kind.__name__].split())
    return {field: stored or field for field, _, stored in pairs}
