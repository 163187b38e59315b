"""Likelihoods of a latent variance, by particles or on a grid."""
