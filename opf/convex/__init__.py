"""Convex models of the network: the SOCP relaxation and the DC approximation."""
