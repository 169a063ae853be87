"""What is believed at one time about the times after it.

Private: docs/architecture.md names the public interface.
"""
