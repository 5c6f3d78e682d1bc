"""What a command does between reading its problem and publishing a `Result`."""

from oed.core.registry import Registry

# Each is a `Method`. Another package adds one with an entry point in this group.
METHODS = Registry(
    "oed.methods",
    {
        "laplace": "oed.workflows.on_any_field:LAPLACE",
        "linear": "oed.workflows.on_grids:LINEAR",
        "mcmc": "oed.workflows.on_any_field:MCMC",
        "pcn": "oed.workflows.on_any_field:PCN",
        "source": "oed.workflows.pollutant_source:SOURCE",
    },
)
