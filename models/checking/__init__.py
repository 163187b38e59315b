"""`check_model`, and the simulations behind it."""
