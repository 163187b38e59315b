"""Option prices for any affine model."""
