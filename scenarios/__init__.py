"""The configuration, and the true world built from it: devices, profiles and events.

Private: docs/architecture.md names the public interface.
"""
