"""Add today's readings, and plan tomorrow's route.

Writes route.csv, path.csv, state.npz, posterior.npz, posterior.vtu, result.json and report.html.
"""

import argparse

from oed.cli.flags import add_job_flags, add_problem, input_file
from oed.cli.job import open_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "data", type=input_file, nargs="*", metavar="DATA.csv", help="readings; none on day one"
    )
    parser.add_argument(
        "--extend", type=input_file, metavar="DIR", help="add the data to an earlier day's in DIR"
    )
    add_job_flags(parser)


def run(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        from oed.workflows.on_grids import plan_day

        job.publish(plan_day(job, job.setup, args.data, args.extend))
