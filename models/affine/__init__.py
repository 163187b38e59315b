"""Affine dynamics, their transforms and moments, and what the other parts need of a model."""
