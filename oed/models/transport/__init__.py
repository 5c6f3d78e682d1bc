"""Advection, diffusion and decay of a pollutant."""
