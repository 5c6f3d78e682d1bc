"""A team of processes on one machine."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import wait
from typing import Any

from oed.core.errors import ComputationError
from oed.parallel.descendants import kill_with_descendants
from oed.parallel.interface import Item, Progress, Result, Team
from oed.parallel.journal import Journal
from oed.parallel.relay import notify_fallback
from oed.parallel.stopping import check_stop, uninterrupted
from oed.parallel.workers import POLL_SECONDS, Task, Worker, limit_openmp, start_method


class LocalTeam(Team):
    """Up to `jobs` workers, each taking the costliest item that is left.

    Forked workers last for one `map`. Spawned ones are slow to start, and last until `close`.
    """

    def __init__(
        self, jobs: int, progress: Progress | None = None, journal: Journal | None = None
    ) -> None:
        super().__init__(progress, journal)
        self.size = jobs
        self._threads: ThreadPoolExecutor | None = None
        self._workers: list[Worker] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """A task may refer to its team. In a spawned worker, that is a team of one."""
        return LocalTeam, (1,)

    def map_arrays(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if min(self.size, len(items)) <= 1:
            return [function(item) for item in items]
        self._threads = self._threads or ThreadPoolExecutor(self.size, initializer=limit_openmp)
        return list(self._threads.map(function, items))

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown()
            self._threads = None
        for worker in self._workers:
            worker.dismiss()
        while self._workers:
            self._workers.pop().process.join()

    def _run(self, run: Task, costs: list[float], report: Callable[[int], None]) -> list[Any]:
        report(0)
        count, forks = min(self.size, len(costs)), start_method() == "fork"
        try:
            if count > 1 and (self._fork(run, count) if forks else self._spawn(run, count)):
                results = self._share(costs, report)
                if forks:
                    self.close()
                return results
        except BaseException:
            with uninterrupted():
                alive = [worker.process for worker in self._workers if worker.process.is_alive()]
                kill_with_descendants([process.pid for process in alive])
                for process in alive:
                    process.join()
                self.close()
            raise
        results = []
        for index in range(len(costs)):
            results.append(run(index))
            report(index + 1)
        return results

    def _fork(self, run: Task, count: int) -> bool:
        self.close()
        with uninterrupted():
            self._workers.extend(Worker(run) for _ in range(count))
        return True

    def _spawn(self, run: Task, count: int) -> bool:
        """Send the task to that many workers or more, and return whether they could take it."""
        import cloudpickle

        try:
            task = cloudpickle.dumps(run)
            with uninterrupted():
                self._workers.extend(Worker() for _ in range(count - len(self._workers)))
            for worker in self._workers:
                worker.send(task)
            for worker in self._workers:
                worker.receive()
        except (ComputationError, MemoryError):
            raise
        # A user's class may raise anything as it is pickled or rebuilt.
        except Exception as error:
            self.close()
            self.size = 1
            notify_fallback(
                "The work runs on one core, because it cannot be sent to other processes "
                f"({type(error).__name__}: {error}). Make the model picklable, or use MPI."
            )
            return False
        return True

    def _share(self, costs: list[float], report: Callable[[int], None]) -> list[Any]:
        left = sorted(range(len(costs)), key=lambda index: -costs[index])[::-1]
        idle, busy = list(self._workers), dict[Worker, int]()
        results: dict[int, Any] = {}
        while left or busy:
            check_stop()
            while left and idle:
                busy[idle[-1]] = left[-1]
                idle.pop().send(left.pop())
            # A signal that another thread takes does not wake this one, so it looks again.
            ready = wait([worker.pipe for worker in busy], POLL_SECONDS)
            for worker in list(busy):
                if worker.pipe in ready or not worker.process.is_alive():
                    results[busy.pop(worker)] = worker.receive()
                    idle.append(worker)
                    report(len(results))
        return [results[index] for index in range(len(costs))]
