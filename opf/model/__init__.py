"""What every method takes and returns: the horizon problem, the options and the solution."""
