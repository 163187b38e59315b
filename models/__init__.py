"""Models, their priors and the data that they explain."""
