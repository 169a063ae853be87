"""Costs, savings and statistics of finished runs, and how they are worded."""
