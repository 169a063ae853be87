"""One horizon problem, one solution type, and the methods between them. Knows no clock and no files.

Private: docs/architecture.md names the public interface.
"""
