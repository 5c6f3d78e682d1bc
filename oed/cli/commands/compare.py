"""Score designs against random ones and baselines. Writes result.json and report.html.

Each is scored by full inversions, on the same fresh draws from the prior or on one true field.
"""

import argparse

from oed.cli.flags import (
    add_field_flags,
    add_job_flags,
    add_problem,
    add_ranks_per_sample,
    add_table_flag,
    field_options,
    input_file,
    table_options,
    whole_number,
)
from oed.cli.job import open_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add = parser.add_argument
    add("designs", type=input_file, nargs="+", metavar="DESIGN.csv", help="tables of sensors")
    add("--draws", type=whole_number(1), default=50, metavar="N", help="fields (default 50)")
    add("--random", type=whole_number(0), default=30, metavar="N", help="designs (default 30)")
    add("--no-baselines", action="store_true", help="leave out space-filling and first-order")
    add("--truth", type=input_file, metavar="FIELD", help="score on this field, not on draws")
    add(
        "--refine",
        type=whole_number(1),
        default=2,
        metavar="N",
        help="make the data of --truth on a mesh N times finer along each axis (default 2)",
    )
    add_table_flag(parser)
    add_field_flags(parser)
    add_job_flags(parser)
    add_ranks_per_sample(parser)


def run(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        from oed.workflows import choosing_sites as work

        setup = work.prepare_comparison(job, job.setup, args.draws if args.truth is None else 1)
        with table_options(args) as options:
            paths = work.named_files(args.designs)
            designs = {name: setup.read_design(path, options) for name, path in paths.items()}
        with field_options(args, args.truth) as grid:
            truth = args.truth and work.read_truth(job, setup, args.truth, grid, args.refine)
        counts = {"draws": args.draws, "random": args.random, "baselines": not args.no_baselines}
        job.publish(work.compare_designs(job, setup, designs, truth, **counts))
