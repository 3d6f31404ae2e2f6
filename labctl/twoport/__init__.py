"""Noisy two-port algebra on arrays of shape (..., frequency, 2, 2)."""
