"""Estimate the field, and its uncertainty, from measured data.

Writes posterior.npz, posterior.vtu, result.json and report.html.
"""

import argparse

from oed.cli.flags import add_job_flags, add_problem, add_table_flag, input_file, table_options
from oed.cli.job import open_job
from oed.workflows import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add = parser.add_argument
    add("data", type=input_file, metavar="DATA.csv", help="name,x,y[,z],value")
    add("--method", choices=METHODS.names(), help="by default, the one that suits the problem")
    add(
        "--extend",
        type=input_file,
        metavar="DIR",
        help="for linear and source, add the data to the state that an earlier run left in DIR",
    )
    add("--surrogate", type=input_file, metavar="FILE", help="for mcmc, an earlier surrogate.npz")
    add_table_flag(parser)
    add_job_flags(parser)


def run(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        from oed.config.field_setup import as_field
        from oed.workflows.method import InferenceRequest, choose_method

        setup = as_field(job.setup)
        with table_options(args) as options:
            readings = setup.read_readings(args.data, options)
        request = InferenceRequest(readings, args.data, args.extend, args.surrogate)
        args.method = choose_method(job, setup, request, args.method)
        job.publish(METHODS.load(args.method).run(job, setup, request))
