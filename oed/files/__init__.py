"""Problem files, tables, grids, meshes, results and checkpoints."""
