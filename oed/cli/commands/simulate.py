"""Make data at every candidate, from a field or a draw of the prior. Writes observations.csv."""

import argparse

from oed.cli.flags import add_field_flags, add_job_flags, add_problem, field_options, input_file
from oed.cli.job import open_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--field", type=input_file, metavar="FIELD", help="the true field")
    truth.add_argument("--at-mean", action="store_true", help="take the prior mean as the truth")
    parser.add_argument(
        "--design",
        type=input_file,
        metavar="DESIGN.csv",
        help="read only this design, with its tests, and the existing sensors",
    )
    parser.add_argument("--noise-free", action="store_true", help="add no noise to the readings")
    add_field_flags(parser)
    add_job_flags(parser)


def run(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        from oed.config.field_setup import as_field
        from oed.workflows.synthetic_data import make_readings

        setup = as_field(job.setup)
        problem = setup.problem
        with field_options(args, args.field) as options:
            field = args.field and setup.read_field(args.field, options)
        origin = args.field or f"a draw of the prior with seed {args.seed}"
        if args.at_mean:
            field, origin = problem.prior.space.gather(problem.prior.mean), "the prior mean"
        job.finish(make_readings(job, setup, field, origin, args.design, args.noise_free))
