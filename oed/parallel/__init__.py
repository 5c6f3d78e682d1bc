"""One interface over local cores and MPI."""
