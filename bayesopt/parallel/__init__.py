"""Evaluating likelihoods on threads, processes and clusters."""
