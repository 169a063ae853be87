"""Where results are kept: the tables, the folder, checkpoints, and reading them back."""
