"""Modes, maxima and standard errors."""
