"""One interface over local cores and MPI."""

from oed.parallel.groups import RankGroups

__all__ = ["RankGroups"]
