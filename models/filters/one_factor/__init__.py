"""Filters of one latent variance: by particles, or on a grid."""
