"""The shipped configurations and studies."""
