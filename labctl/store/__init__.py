"""Run files. See docs/run-file.md for the format."""
