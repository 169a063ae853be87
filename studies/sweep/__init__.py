"""Runs a study: its file, its jobs, the workers and the table of their results."""
