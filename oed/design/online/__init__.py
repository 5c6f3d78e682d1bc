"""Placement of the sensors of a live network, at steady state and as readings arrive."""
