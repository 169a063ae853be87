"""The sections of the configuration. An attribute's docstring is its entry in docs/configuration.md."""
