"""The ways to estimate a model. Each is one class, driven by the one loop and listed in `catalogue`."""
