"""Unit commitment: which generators run in each step of a horizon problem."""
