"""A module for each method of `oed infer`.

It has `PRIORITY`, `applies(setup)`, `run(job, setup, readings, args)` and, if it has flags of
its own, `add_arguments(parser)`. The default is the method of highest priority that applies.
"""
