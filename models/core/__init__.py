"""Values, parameters, priors and compilation: what every other part builds on."""
