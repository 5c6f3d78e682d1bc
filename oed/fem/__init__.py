"""Meshes, assembly and probes for linear elements on simplices."""
