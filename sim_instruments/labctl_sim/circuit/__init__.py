"""The physics of the bench: circuits and their solution. Knows nothing of instruments."""
