"""The configuration, and the true world built from it: devices, profiles and events."""
