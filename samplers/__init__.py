"""MCMC and optimisation of any log-density."""
