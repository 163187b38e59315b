"""Whole samplers. With a particle filter for the density, they are pseudo-marginal particle MCMC."""
