"""Inference for any model: Laplace's approximation, and two samplers."""

from oed.config.field_setup import FieldSetup
from oed.config.sampling_table import sampling_keywords
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.files.store.posterior_npz import PosteriorFields
from oed.files.store.sampler_files import load_surrogate
from oed.inference.inversion import Inference, infer
from oed.inference.sampling.joint_posterior import sample_posterior
from oed.inference.sampling.options import ChainSettings, SamplingSettings
from oed.inference.sampling.samples import QUANTILES, PosteriorSamples
from oed.inference.sampling.surrogate import Surrogate, check_basis
from oed.inference.sampling.whole_field import FieldSamples, sample_field
from oed.report import Result, Scene
from oed.workflows.forecast_step import named_forecasts
from oed.workflows.method import InferenceRequest, Method, Runner


def by_laplace(job: Runner, setup: FieldSetup, request: InferenceRequest) -> Result:
    """Find the MAP point, and a Gaussian around it."""
    job.claim(Inference, PosteriorFields)
    job.progress("Inverting", 0, 1)
    inference = infer(setup.problem, request.readings, seed=job.seed)
    more = {} if inference.map_point is None else {"map_point": inference.map_point}
    scene, fields = Scene.of(setup), PosteriorFields.of(inference.posterior, **more)
    excursion = setup.find_excursion(inference.posterior, job.seed)
    job.progress("Inverting", 1, 1)
    forecasts = named_forecasts(job, setup, setup.problem, request.readings, inference)
    parts = (scene, request.readings, inference, forecasts, fields, setup.target, excursion)
    return Result("What the data say", *parts)


def by_mcmc(job: Runner, setup: FieldSetup, request: InferenceRequest) -> Result:
    """Sample the joint posterior of the field and its hyper-parameters."""
    keywords = sampling_keywords(setup.tables, SamplingSettings)
    settings, readings = SamplingSettings(**keywords), request.readings
    surrogate = load_surrogate(request.surrogate) if request.surrogate else None
    with setup.at():
        check_basis(setup.problem, settings)
    if surrogate is not None:
        try:
            surrogate.verify(setup.problem, readings.sensors)
        except InputError as error:
            raise InputError(f"{request.surrogate}: {error}") from error
    builds = surrogate is None and settings.sampler != "model"
    job.claim(PosteriorSamples, PosteriorFields, *[Surrogate] * builds)
    samples = sample_posterior(
        setup.problem, readings, surrogate=surrogate, seed=job.seed, **job.team, **keywords
    )
    scene = Scene.of(setup)
    bands = {f"q{100 * q:02.0f}": row for q, row in zip(QUANTILES, samples.quantiles, strict=True)}
    fields = PosteriorFields.cut(setup.problem.prior.space, samples.mean, samples.variance, **bands)
    built = samples.surrogate if builds else None
    forecasts = named_forecasts(job, setup, setup.problem, readings, samples)
    parts = (scene, readings, samples, forecasts, fields, built)
    return Result("What the data say, by sampling", *parts)


def by_pcn(job: Runner, setup: FieldSetup, request: InferenceRequest) -> Result:
    """Sample the whole field's posterior, beside Laplace's."""
    job.claim(FieldSamples, PosteriorFields)
    keywords = sampling_keywords(setup.tables, ChainSettings)
    samples = sample_field(setup.problem, request.readings, seed=job.seed, **job.team, **keywords)
    scene = Scene.of(setup)
    laplace = {"laplace_mean": samples.laplace_mean, "laplace_variance": samples.laplace_variance}
    fields = PosteriorFields.cut(
        setup.problem.prior.space, samples.mean, samples.variance, **laplace
    )
    forecasts = named_forecasts(job, setup, setup.problem, request.readings, samples)
    parts = (scene, request.readings, samples, forecasts, fields)
    return Result("A check of Laplace's method", *parts)


def _is_factored(setup: FieldSetup) -> bool:
    return isinstance(setup.problem.prior, FactoredPrior)


LAPLACE = Method(by_laplace, lambda setup: True, priority=0, tables=("excursion",))
MCMC = Method(by_mcmc, _is_factored, priority=-1, options=("surrogate",))
PCN = Method(by_pcn, _is_factored, priority=-2)
