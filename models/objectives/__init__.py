"""What estimators sample or optimise."""
