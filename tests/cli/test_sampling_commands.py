import numpy as np
import pytest

import oed
from oed.cli.commands.example import find_examples
from oed.core.errors import InputError
from oed.files import load_surrogate, save_surrogate
from oed.files.store.states import load_state, save_state
from oed.inference.draws import draw_prior
from oed.priors import MaternPrior, UncertainPrior
from tests.support.problems import SMALL, result_of, sets, write_problem

ROD = """\
format = 1

[domain]
size = [1.0]
cells = [16]

[model]
kind = "transient-darcy"
storage = 1.0
times = [0.02, 0.04]
steps = 2
fixed_heads = [{ side = "left", head = -1.0 }, { side = "right", head = 1.0 }]

[prior]
kind = "matern"
std = { min = 0.2, max = 0.6 }
range = { min = 0.5, max = 2.0 }

[sensors]
lattice = [8]
noise = 0.05

[design]
budget = 2
samples = 3

[sampling]
sampler = "surrogate"
modes = 6
runs = 200
draws = 200
warmup = 20
"""


@pytest.fixture(scope="module")
def site(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rod")
    assert cli("simulate", write_problem(folder, ROD), "--out", folder / "data").status == 0
    done = infer(cli, folder, folder / "mcmc", "--method", "mcmc")
    assert done.status == 0, done.err
    return folder


def infer(cli, site, out, *words):
    data = site / "data" / "observations.csv"
    return cli("infer", site / "problem.toml", data, "--out", out, "--jobs", 1, *words)


def test_mcmc_writes_what_the_library_computes(site):
    problem, result = oed.load(site / "problem.toml"), result_of(site / "mcmc")
    settings = {"sampler": "surrogate", "modes": 6, "runs": 200, "draws": 200, "warmup": 20}
    samples = oed.sample_posterior(problem, oed.simulate(problem), jobs=1, **settings)
    assert result["converged"]
    assert result["average_variance"] == pytest.approx(samples.average_variance, rel=1e-3)
    assert result["prior_average_variance"] == pytest.approx(samples.prior_average_variance)
    with np.load(site / "mcmc" / "posterior.npz") as posterior:
        assert posterior["mean"] == pytest.approx(samples.mean, abs=1e-3)
        assert posterior["q95"] == pytest.approx(samples.quantiles[-1], abs=1e-3)
    report = (site / "mcmc" / "report.html").read_text("utf-8")
    for words in ("Quantile bands", "The range, before and after", "information gained"):
        assert words in report


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_chains_and_agrees_on_rhat(site):
    arviz = pytest.importorskip("arviz")
    with np.load(site / "mcmc" / "chains.npz") as stored:
        draws = {name: stored[name] for name in stored if name != "format"}
    rhat, result = arviz.rhat(arviz.convert_to_dataset(draws)), result_of(site / "mcmc")
    assert float(rhat["range"]) == pytest.approx(result["rhat"]["range"])
    assert max(float(values.max()) for values in rhat.values()) == pytest.approx(result["max_rhat"])


@pytest.mark.slow
def test_the_report_is_sound_in_a_browser(site, open_report):
    assert "How far to trust it" in open_report(site / "mcmc" / "report.html")


@pytest.mark.slow
def test_a_saved_surrogate_gives_the_same_draws_without_the_runs(cli, site, tmp_path):
    saved = site / "mcmc" / "surrogate.npz"
    assert infer(cli, site, tmp_path, "--method", "mcmc", "--surrogate", saved).status == 0
    again, first = result_of(tmp_path), result_of(site / "mcmc")
    assert again["rhat"] == pytest.approx(first["rhat"])
    assert again["pde_solves"] < first["pde_solves"] - 200


@pytest.mark.parametrize(
    ("change", "complaint"),
    [("model.storage=2.0", "another model"), ("domain.cells=[20]", "another mesh")],
)
def test_another_problems_surrogate_is_refused_at_once(cli, site, tmp_path, change, complaint):
    words = ["--method", "mcmc", "--surrogate", site / "mcmc" / "surrogate.npz", *sets(change)]
    done = infer(cli, site, tmp_path / "out", *words)
    assert done.status == 2
    assert "surrogate.npz" in done.err
    assert complaint in done.err
    assert not (tmp_path / "out").exists()


def test_a_surrogate_file_is_checked_as_it_is_read(site, tmp_path):
    surrogate, path = load_surrogate(site / "mcmc" / "surrogate.npz"), tmp_path / "copy.npz"
    save_surrogate(path, surrogate)
    assert np.array_equal(load_surrogate(path)(np.ones(6)), surrogate(np.ones(6)))
    data = load_state(path, "surrogate", 1)
    save_state(path, "surrogate", 2, data)
    with pytest.raises(InputError, match="Upgrade oed"):
        load_surrogate(path)
    data["chaos"][0] = data["chaos"][0][:, :3]
    save_state(path, "surrogate", 1, data)
    for wrong in (path, site / "mcmc" / "chains.npz", site / "problem.toml"):
        with pytest.raises(InputError, match="damaged"):
            load_surrogate(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mcmc", "pcn"])
def test_short_chains_in_two_dimensions_are_reported_as_unconverged(cli, tmp_path, method):
    assert cli("simulate", write_problem(tmp_path), "--out", tmp_path / "data").status == 0
    short = sets("sampling.draws=8", "sampling.warmup=2", "sampling.runs=40", "sampling.turns=2")
    done = infer(cli, tmp_path, tmp_path / "out", "--method", method, *short)
    assert done.status == 0
    assert "have not converged" in done.err
    assert "have not converged" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert result_of(tmp_path / "out")["converged"] is False


@pytest.mark.slow
def test_bilevel_designs_a_transient_problem_over_the_intervals(cli, site, tmp_path):
    done = cli("design", site / "problem.toml", "--out", tmp_path, "--jobs", 1)
    assert done.status == 0, done.err
    result = result_of(tmp_path)
    given, *others = result["quick_comparison"]["designs"]
    randoms = [one["average_variance"] for one in others if one["kind"] == "random"]
    assert result["converged"]
    assert result["stationarity"] <= result["settings"]["tolerance"]
    assert given["average_variance"] < np.median(randoms)
    assert len({row["name"] for row in result["sensors"]}) == 2


def test_each_training_sample_gets_its_own_range_and_std(tmp_path):
    changes = ["prior.range={min=[0.3, 0.4], max=[0.9, 1.2]}", "prior.std={min=0.5, max=1.5}"]
    prior = oed.load(write_problem(tmp_path), changes).prior
    members = [draw_prior(prior, 0, "training", index) for index in range(12)]
    stds = np.sqrt([member.variance()[0] for member in members])
    probe = np.eye(prior.space.size, 1)
    correlations = [one.apply_covariance(probe)[3, 0] / one.variance()[0] for one in members]
    assert 0.5 <= stds.min() < 0.8 < 1.2 < stds.max() <= 1.5
    assert np.ptp(correlations) > 0.1
    assert isinstance(oed.load(write_problem(tmp_path)).prior, MaternPrior)


@pytest.mark.parametrize("name", ["pumping-test", "uncertain-diffusion"])
def test_the_examples_are_transient_with_uncertain_priors(name):
    problem = oed.load(find_examples()[name]["problem.toml"])
    assert isinstance(problem.prior, UncertainPrior)
    assert len(problem.sensors) == len(problem.sensors.site_names) * len(problem.model.times)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("prior.range={min=2.0, max=0.5}", "prior.range has min = 2.0 and max = 0.5"),
        ("prior.range={min=0.5}", "prior.range.max is missing"),
        ("prior.range={min=0.5, maxi=2.0}", "Did you mean 'prior.range.max'"),
        ("prior.range=[0.5, 2.0]", "min ="),
        ("prior.std=[0.5, 2.0]", "prior.std"),
        ("prior.std={min=0.0, max=1.0}", "prior.std.min"),
        ("sampling.noise_factor={min=2.0, max=1.0}", "sampling.noise_factor"),
        ("sampling.chains=1", "sampling.chains is 1"),
        ('sampling.sampler="modle"', "Did you mean 'model'"),
        ("model.times=[]", "model.times"),
        ('model.initial="stedy"', "steady"),
        ("model.rain=1.0", "not a known key"),
    ],
)
def test_a_slip_in_the_file_is_named(cli, tmp_path, change, complaint):
    done = cli("check", write_problem(tmp_path, ROD), *sets(change))
    assert done.status == 2
    assert complaint in done.err


def test_intervals_with_measured_values_cannot_be_inferred(cli, tmp_path):
    (tmp_path / "slug.csv").write_text("x,y,conductivity\n0.5,1.0,2.0\n")
    measured = 'range = { min = 0.5, max = 2.0 }\nmeasured = { file = "slug.csv", noise = 0.2 }'
    problem = write_problem(tmp_path, SMALL.replace("range = [0.9, 1.3]", measured))
    assert cli("simulate", problem, "--out", tmp_path / "data").status == 0
    done = infer(cli, tmp_path, tmp_path / "out", "--method", "mcmc")
    assert done.status == 2
    assert "prior.measured" in done.err


AQUIFER = """\
format = 1
domain = { size = [1000.0], cells = [10] }
model = { kind = "darcy", recharge = 0.001, fixed_heads = [{ side = "left", head = 10.0 }] }
prior = { kind = "matern", mean = 5.0, std = 0.3, range = 1500.0 }
unknowns = { recharge = { std = 0.3 } }
sensors = { lattice = [5], noise = 0.1 }
design = { budget = 3, forecast = { flow_to = "left", name = "outflow" } }
sampling = { chains = 2, draws = 100, warmup = 10 }
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "changes"),
    [("mcmc", ["sampling.modes=6", "sampling.runs=100"]), ("pcn", ["sampling.turns=0"])],
)
def test_a_sampler_reports_unknowns_forecasts_and_checks(cli, tmp_path, method, changes):
    (problem := tmp_path / "problem.toml").write_text(AQUIFER)
    (data := tmp_path / "data.csv").write_text("name,x,value\nA,100,<11\nB,500,12.1\nC,900,12.7\n")
    words = ("--method", method, *sets(*changes), "--jobs", 1, "--out", tmp_path / "out")
    assert cli("infer", problem, data, *words).status == 0
    result = result_of(tmp_path / "out")
    assert (result["censored"], result["checks"]["passed"]) == (1, True)
    # All the recharge leaves on the left, so the outflow is 1 times its multiplier.
    (outflow,), (recharge,) = result["forecasts"], result["unknowns"]
    assert outflow["median"] == pytest.approx(recharge["estimate"], rel=0.1)
    assert outflow["std"] == pytest.approx(recharge["estimate"] * recharge["std"], rel=0.25)
    page = (tmp_path / "out/report.html").read_text()
    assert "The forecasts" in page
    assert "recharge" in page
    assert np.load(tmp_path / "out/posterior.npz")["mean"].shape == (11,)
