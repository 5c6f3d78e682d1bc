"""What every study shares: its command line, its data folder and its two output files."""

import argparse
import atexit
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NoReturn

from threadpoolctl import threadpool_limits

from oed.cli import complain, show_progress, whole_number
from oed.files import write_result
from oed.report import Page

DEFAULT_DATA = Path(os.environ.get("OED_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


class Study:
    """One run of `python applications/NAME/run.py --out DIR [--data DIR] [--quick]`."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.out: Path = args.out
        self.quick: bool = args.quick
        self.seed: int = args.seed
        self.jobs: int | None = args.jobs
        self._start = time.perf_counter()
        self._display = ExitStack()
        self.progress = self._display.enter_context(show_progress(args.quiet))
        atexit.register(self._display.close)
        if (self.out / "result.json").exists() and not args.overwrite:
            _refuse(f"{self.out} holds a result. Choose another --out, or add --overwrite.")
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            _refuse(f"--out {self.out}: cannot write there ({error.strerror}). Choose another.")

    @classmethod
    def from_command_line(
        cls,
        description: str | None,
        add_arguments: Callable[[argparse.ArgumentParser], object] | None = None,
    ) -> "Study":
        """Parse the shared flags, and any that `add_arguments` adds."""
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, required=True, help="the folder for the results")
        parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the public data")
        parser.add_argument("--quick", action="store_true", help="a size that takes under a minute")
        parser.add_argument("--seed", type=whole_number(0), default=0, help="fixes every draw")
        parser.add_argument("--jobs", type=whole_number(1), help="processes (default: all cores)")
        parser.add_argument("--quiet", action="store_true", help="show no progress")
        parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")
        if add_arguments:
            add_arguments(parser)
        return cls(parser.parse_args())

    def data(self, name: str) -> Path:
        """Return a file or folder of the public data, or stop and say where it should be."""
        path = self.args.data / name
        if not path.exists():
            _refuse(
                f"There is no {path}. docs/data.md says where to get it; "
                f"then give --data the folder that holds {name}."
            )
        return path

    def map(self, function: Callable[..., Any], cases: Sequence[tuple], label: str) -> list[Any]:
        """Call a function of a module with each case's arguments, in `--jobs` processes."""
        results = []
        with ProcessPoolExecutor(self.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
            for result in pool.map(function, *zip(*cases, strict=True)):
                results.append(result)
                self.progress(label, len(results), len(cases))
        return results

    def finish(self, page: Page, result: Mapping[str, Any]) -> None:
        """Write `report.html` and `result.json`, and say where they are."""
        self._display.close()
        page.write(self.out / "report.html")
        run = {"quick": self.quick, "seed": self.seed, "seconds": time.perf_counter() - self._start}
        write_result(self.out / "result.json", {**run, **result})
        print(f"The report is {(self.out / 'report.html').resolve()}")


def _refuse(message: str) -> NoReturn:
    complain(message)
    sys.exit(2)
