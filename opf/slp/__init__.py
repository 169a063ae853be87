"""Successive linear programming in current-voltage form."""
