"""Bayesian estimation of option-pricing models from index returns and option panels."""
