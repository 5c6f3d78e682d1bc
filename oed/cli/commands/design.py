"""Choose the sensors. Writes design.csv, result.json and report.html."""

import argparse

from oed.cli.flags import add_job_flags, add_problem, add_ranks_per_sample
from oed.cli.job import open_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_job_flags(parser)
    add_ranks_per_sample(parser)


def run(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        from oed.workflows.choosing_sites import design_sensors

        job.publish(design_sensors(job, job.setup))
