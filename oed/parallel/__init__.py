"""One interface over local cores and MPI."""

from oed.parallel.groups import sample_group

__all__ = ["sample_group"]
