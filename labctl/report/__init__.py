"""Runs as a page: one offline file, or the same served live.

Python reduces the runs to plain data (`content`), and the scripts in `assets` draw it.
"""
