"""Steady covariances and gains, designed off line."""
