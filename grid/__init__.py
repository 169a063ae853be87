"""The network and device models, case import, branch flows and the power flow.

Private: docs/architecture.md names the public interface.
"""
