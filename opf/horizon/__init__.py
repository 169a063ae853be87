"""Between a horizon problem and its program: formulating it, reading a point back, and checking the result."""
