"""Fits of single smiles, with which quotes are resampled while loading."""
