"""Equivalent circuits, noise sources and figures of merit of a de-embedded device."""
