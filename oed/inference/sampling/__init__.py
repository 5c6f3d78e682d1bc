"""Samplers of the full posterior, and the surrogate that speeds them up."""
