"""Fields on rectangular grids, a file for each format."""
