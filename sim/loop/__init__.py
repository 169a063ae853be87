"""The closed-loop run and the open-loop solve."""
