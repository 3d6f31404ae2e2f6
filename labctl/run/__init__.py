"""Carrying a plan out on a bench."""
