"""Follow a live network: filter its readings, learn the model and steer the sensors.

Each time gives a line of JSON on standard output and in DIR/estimates.jsonl. Without READINGS,
the readings are simulated. The same command goes on from where an earlier one stopped.
"""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from oed.cli.console import note
from oed.cli.flags import add_job_flags, add_problem, input_file, whole_number
from oed.cli.interruptions import Interruptions
from oed.cli.job import open_job
from oed.core.errors import InputError, respell

DEFAULT_STEPS = 3000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    readings = parser.add_argument(
        "readings",
        type=input_file,
        metavar="[READINGS]",
        help="a table with time, name, value and perhaps x, y; or - for standard input",
    )
    # With nargs="?", argparse would not find it after a flag.
    readings.required = False
    parser.add_argument(
        "--steps",
        type=whole_number(1),
        metavar="N",
        help=f"how many steps to simulate in all (default {DEFAULT_STEPS})",
    )
    parser.add_argument(
        "--place", action="store_true", help="only find the best positions at steady state"
    )
    add_job_flags(parser)


def run(args: argparse.Namespace) -> None:
    readings, steps = args.readings, args.steps
    if sum([readings is not None, steps is not None, args.place]) > 1:
        raise InputError("READINGS, --steps and --place exclude each other. Give at most one.")
    # A stream grows and a simulation may be prolonged, so neither identifies the job.
    facts = vars(args) | {"readings": readings is not None, "steps": None}
    interruptions = Interruptions()
    with open_job(argparse.Namespace(**facts)) as job, ExitStack() as stack:
        from threadpoolctl import threadpool_limits

        from oed.workflows.live_network import LiveJob

        live = LiveJob(job, job.setup, interruptions)
        if args.place:
            job.publish(live.place())
            return
        if job.team["comm"] is not None:
            raise InputError("A stream is filtered by one process. Run `oed track` without MPI.")
        stack.enter_context(threadpool_limits(1))
        if readings is None:
            finding = live.simulate(steps or DEFAULT_STEPS)
        else:
            path = None if str(readings) == "-" else readings
            finding = live.stream(stack.enter_context(_open(readings)), path)
        if finding and not args.quiet:
            note(respell(finding, job.spelling))
    if interruptions.status:
        note("Stopped. Run the same command to go on.")
        raise SystemExit(interruptions.status)


def _open(path: Path) -> BinaryIO:
    try:
        if str(path) == "-":
            return open(sys.stdin.fileno(), "rb", closefd=False)
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
