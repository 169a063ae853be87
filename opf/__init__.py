"""One horizon problem, one solution type, and the methods between them. Knows no clock and no files."""
