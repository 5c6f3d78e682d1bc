"""Two levels of parallel work: samples across groups of ranks, and one mesh within each."""

from numbers import Integral
from typing import Any

from oed.errors import InputError
from oed.parallel.launcher import check_launch


class RankGroups:
    """Splits a communicator into groups of consecutive ranks. Every rank must make one.

    Build the model and the prior on `group`, and pass this object as `comm`.

    Attributes:
        world: Every rank.
        group: The ranks that share this rank's mesh.
        across: The ranks, one from each group, that hold the same part of the mesh.
    """

    def __init__(self, comm: Any, ranks_per_sample: int = 1) -> None:
        if not hasattr(comm, "Split"):
            raise InputError(
                f"comm is {comm!r}. Give an mpi4py communicator, such as MPI.COMM_WORLD."
            )
        check_launch()
        check_group_size(ranks_per_sample, comm.size)
        self.world = comm
        self.ranks_per_sample = int(ranks_per_sample)
        number, member = divmod(comm.rank, self.ranks_per_sample)
        self.group = comm.Split(number, member)
        self.across = comm.Split(member, number)

    def free(self) -> None:
        """Release `group` and `across`, once nothing built on them is in use."""
        self.group.Free()
        self.across.Free()


def check_group_size(ranks_per_sample: int, ranks: int) -> None:
    """Refuse a number of ranks per sample that would leave a group incomplete."""
    if not isinstance(ranks_per_sample, Integral) or ranks_per_sample < 1:
        raise InputError(f"The ranks per sample are {ranks_per_sample!r}. Give 1 or more.")
    if ranks % ranks_per_sample:
        raise InputError(
            f"The job has {ranks} rank{'s' * (ranks > 1)}, which cannot be split into groups of "
            f"{ranks_per_sample}. Launch a multiple of the ranks per sample, as in "
            f"`mpirun -n {ranks_per_sample * -(-ranks // ranks_per_sample)}`."
        )
