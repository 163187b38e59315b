"""Filters for any number of factors and any measurements: a Gaussian one, and the particle filter that it guides."""
