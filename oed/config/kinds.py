"""The kinds of model, prior and back end that a problem file can name.

Another package adds one with an entry point in the registry's group.
"""

from oed.core.registry import Registry

MODELS = Registry(
    "oed.models",
    {
        "darcy": "oed.config.models.darcy_setup:DarcySetup",
        "ensemble": "oed.config.models.pest.ensemble_setup:EnsembleSetup",
        "gravity": "oed.config.models.gravity_setup:GravitySetup",
        "linear": "oed.config.models.matrix_setup:MatrixSetup",
        "modflow": "oed.config.models.modflow.modflow_setup:ModflowSetup",
        "periodic-transport": "oed.tracking.periodic_setup:PeriodicSetup",
        "pest": "oed.config.models.pest.pest_setup:PestSetup",
        "python": "oed.config.models.python_setup:PythonSetup",
        "transient-darcy": "oed.config.models.transient_darcy_setup:TransientDarcySetup",
        "transport": "oed.config.models.transport_setup:TransportSetup",
    },
)
# The `document` of each built-in kind, apart from its setup: a mistake in a file is reported before
# SciPy and the models are imported. So a table imports those within the methods that build it.
DOCUMENTS = Registry(
    "oed.documents",
    {
        "darcy": "oed.config.models.aquifer_tables:DarcyDocument",
        "ensemble": "oed.config.models.pest.linearized_tables:EnsembleDocument",
        "gravity": "oed.config.models.gravity_tables:GravityDocument",
        "linear": "oed.config.models.matrix_tables:MatrixDocument",
        "modflow": "oed.config.models.modflow.modflow_tables:ModflowDocument",
        "periodic-transport": "oed.tracking.track_tables:PeriodicDocument",
        "pest": "oed.config.models.pest.linearized_tables:PestDocument",
        "python": "oed.config.models.python_tables:PythonDocument",
        "transient-darcy": "oed.config.models.aquifer_tables:TransientDarcyDocument",
        "transport": "oed.config.models.transport_tables:TransportDocument",
    },
)
PRIORS = Registry(
    "oed.priors",
    {
        "anchored": "oed.config.priors.anchored_table:AnchoredTable",
        "exponential": "oed.config.priors.matern_table:MaternTable",
        "gaussian-process": "oed.config.priors.gaussian_process_table:GaussianProcessTable",
        "kernel": "oed.config.priors.kernel_table:KernelTable",
        "matern": "oed.config.priors.matern_table:MaternTable",
        "sum": "oed.config.priors.sum_table:SumTable",
    },
)
BACKENDS = Registry("oed.backends", {"fenics": "oed.config.backends.fenics_backend:build_problem"})
