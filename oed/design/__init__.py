"""Choosing sensors, and comparing choices."""
