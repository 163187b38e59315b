"""From a fit to its answers: latent states, premia, prices, forecasts, checks and comparisons."""
