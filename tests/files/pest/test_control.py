import numpy as np
import pytest

from oed.core.errors import InputError, OedWarning
from oed.files.pest.control import read_control
from oed.files.pest.unc_format import read_prior
from tests.support import pest_files as files

VERSION_1 = """pcf
# Calibration of 2019
* control data
restart estimation
4 3 1 1 2
* parameter data
K1   log   factor 5.0 1.0D-1 1.0E+3 k 1.0 0.0 1  # sand
k2   tied  factor 5.0 0.1    1000   k 1.0 0.0 1
rch, none, relative, 0, -2, 6, k, 1.0, 0.0, 1
sy   fixed factor 0.1 0.01   0.3    k 1.0 0.0 1
k2 k1
* observation groups
head head.cov
regul_k 2.5
* observation data
++ forecasts(Flow, h2) par_sigma_range(6)
H1   10.0 2.0 head
h2   11.0 0   head
flow 0    0   head
* model command line
run "my model"
* prior information
pi1 1.0 * log(k1)
& + 2.0 * rch = 1.0 1.0 regul_k
++# forecasts(none)
"""
VERSION_2 = """pcf version=2
* control data keyword
forecasts  flow,h2
par_sigma_range 6
* parameter data external
Tables\\Par.csv
* observation data external
C:\\old\\heads.csv
"flow data.txt" sep = w missing_values=NA
* prior information external
pi.csv
"""
TABLES = {
    "tables/par.csv": "parnme,partrans,parlbnd,parubnd,standard_deviation\nK1,log,0.1,1000,\n"
    "k2,tied,0.1,1000,\nrch,none,-2,6,\nsy,fixed,0.01,0.3,\n",
    "heads.csv": "obgnme;obsnme;weight\nhead;H1;2,0\nhead;h2;0\n",
    "flow data.txt": "name value weight group standard_deviation\nflow 0 0 head NA\n",
    "pi.csv": "pilbl,equation\npi1,1.0 * rch = 1.0\n",
}


def write(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(texts))


@pytest.mark.parametrize("text", [VERSION_1, VERSION_2])
def test_both_versions_say_the_same(text, tmp_path):
    control = read_control(write(tmp_path, {"a.pst": text, **TABLES}))
    assert [entry.name for entry in control.adjustable] == ["k1", "rch"]
    assert control.prior_std(4).tolist() == [1, 2]
    assert [entry[:2] for entry in control.observations] == [("h1", 2), ("h2", 0), ("flow", 0)]
    assert (control.forecasts, control.option("par_sigma_range")) == (["flow", "h2"], "6")
    assert "pi1" in control.prior_information
    assert control.correlated_groups == (["head"] if text is VERSION_1 else [])


def test_a_point_between_thousands_is_not_taken_for_a_decimal_one(tmp_path):
    tables = TABLES | {"heads.csv": "obsnme;weight;obgnme\nh1;0,5;head\nh2;1.250;head\n"}
    with pytest.raises(InputError, match=r"heads\.csv, line 3: weight is '1\.250'"):
        read_control(write(tmp_path, {"a.pst": VERSION_2, **tables}))


def test_a_table_may_give_the_standard_deviation(tmp_path):
    tables = TABLES | {"tables/par.csv": TABLES["tables/par.csv"].replace("6,", "6,0.25")}
    control = read_control(write(tmp_path, {"a.pst": VERSION_2, **tables}))
    assert control.prior_std(4).tolist() == [1, 0.25]


@pytest.mark.parametrize("folder", ["henry", "freyberg", "cross-section", "neversink"])
@pytest.mark.slow
def test_control_files_are_read_as_pyemu_reads_them(folder, shared_data):
    pyemu = pytest.importorskip("pyemu")
    path = min((shared_data / "pest" / folder).glob("*.pst"))
    theirs, ours = pyemu.Pst(str(path)), read_control(path)
    assert [entry.name for entry in ours.adjustable] == theirs.adj_par_names
    weights = {entry.name: entry.weight for entry in ours.observations}
    assert weights == pytest.approx(theirs.observation_data.weight.to_dict())
    assert ours.prior_information == set(theirs.prior_names)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.0 2.0", "10.0 two", "line 17: the weight of 'h1' is 'two'"),
        ("10.0 2.0", "10,0 2,0", "line 17: .* decimal points"),
        ("10.0 2.0", "10.0 -2", "line 17: the weight of 'h1' is negative"),
        ("log   factor", "ln factor", "line 7: the parameter 'k1' has the transformation 'ln'"),
        ("h2   11", "h1 11", "'h1' comes twice"),
        ("1.0D-1", "0", "'k1' is log-transformed, with a bound of 0"),
        ("-2, 6", "6, -2", "'rch' has its lower bound above"),
        ("* observation data", "* observations", "lists no observations"),
    ],
)
def test_a_fault_is_placed(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_control(write(tmp_path, {"a.pst": VERSION_1.replace(old, new)})).prior_std(4)


def test_a_file_that_lists_less_than_it_announces_is_doubted(tmp_path):
    with pytest.warns(OedWarning, match="announces 3 observations, and lists 2"):
        read_control(write(tmp_path, {"a.pst": VERSION_1.partition("flow 0")[0]}))


NAMES = list("abcdef")
PAIR = np.array([[4.0, -1.0], [-1.0, 9.0]])
UNCERTAINTY = """# Priors
START STANDARD_DEVIATION
  std_multiplier 2
  A 0.25
  other 1
END STANDARD_DEVIATION
start covariance_matrix
  file "k field.cov"
  variance_multiplier 1D-2
end covariance_matrix
START COVARIANCE_MATRIX
  file plproc.mat
  first_parameter d
  last_parameter e
END COVARIANCE_MATRIX
START COVARIANCE_MATRIX
  file one.mat
  parameter_list_file names.txt
END COVARIANCE_MATRIX
"""
CITED = {"plproc.mat": "2 2 1\n4 -1\n-1 9\n", "one.mat": "1 1 -1\n7\n", "names.txt": "F\n"}


@pytest.fixture
def control(tmp_path):
    files.write_mat(tmp_path / "k field.cov", PAIR, ["C", "B"], ["C", "B"])
    parameters = dict.fromkeys(NAMES, ("none", 0, 1))
    return read_control(files.write_control(tmp_path / "b.pst", parameters, {"h": 1}))


def covariance(path, control):
    return read_prior(path, control)[0].apply_covariance(np.eye(len(NAMES)))


def test_each_kind_of_block_lands_on_its_parameters(tmp_path, control):
    expected = np.diag([0.25, 0, 0, 0, 0, 7])
    expected[1:3, 1:3], expected[3:5, 3:5] = PAIR[::-1, ::-1] / 100, PAIR
    path = write(tmp_path, {"a.unc": UNCERTAINTY, **CITED})
    np.testing.assert_allclose(covariance(path, control), expected)
    assert len(read_prior(path, control)[1]) == 5


@pytest.mark.parametrize("writer", [files.write_jcb, files.write_mat, files.write_csv])
def test_a_matrix_is_cut_to_the_adjustable_parameters(writer, tmp_path, control):
    names = [*"fedcba", *"uvwxyz"]
    matrix = np.kron(PAIR, np.eye(6))
    matrix[0, 3] = matrix[3, 0] = 1.5
    path = writer(tmp_path / f"a.{writer.__name__[-3:]}", matrix, names, names)
    np.testing.assert_allclose(covariance(path, control), matrix[5::-1, 5::-1])


@pytest.mark.parametrize("name", ["all.cov", "k field.cov"])
def test_the_file_of_an_indefinite_covariance_is_named(name, tmp_path, control):
    path = write(tmp_path, {"a.unc": UNCERTAINTY, **CITED})
    names = NAMES if name == "all.cov" else ["b", "c"]
    matrix = files.write_mat(tmp_path / name, 2 - np.eye(len(names)), names, names)
    with pytest.raises(InputError, match=f"{name}: The covariance is not positive semi-definite"):
        read_prior(matrix if name == "all.cov" else path, control)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A 0.25", "z 0.25", "gives no uncertainty for 'a'"),
        ("other 1", "d 1", "uncertainty of 'd' twice"),
        ("END STANDARD_DEVIATION", "", "line 2: the block has no END"),
        ("variance_mult", "varience_mult", "Did you mean 'variance_multiplier'"),
        ("last_parameter e", "last_parameter f", "2 x 2, and a covariance of 3 parameters"),
        ("one.mat", "two.mat", "there is no file two.mat"),
    ],
)
def test_a_fault_in_an_uncertainty_file_is_named(old, new, message, tmp_path, control):
    with pytest.raises(InputError, match=message):
        read_prior(write(tmp_path, {"a.unc": UNCERTAINTY.replace(old, new), **CITED}), control)


@pytest.mark.filterwarnings("ignore::oed.OedWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_garbled_text_gives_a_message_or_a_sound_prior(tmp_path, control):
    texts = {"1.pst": VERSION_1, "2.pst": VERSION_2, **TABLES, "a.unc": UNCERTAINTY, **CITED}
    write(tmp_path, texts)
    junk = ["", "\n", ",", '"', "*", "1e999", "-1", "nan", "#", " ", "(", "=", "\\", "é", "/"]
    rng, refused = np.random.default_rng(0), 0
    for name in rng.choice(list(texts), 200):
        text, at = texts[name], rng.integers(len(texts[name]))
        write(tmp_path, {name: text[:at] + rng.choice(junk) + text[at + rng.integers(6) :]})
        try:
            if name == "a.unc" or name in CITED:
                std = read_prior(tmp_path / "a.unc", control)[0].variance()
            else:
                std = read_control(tmp_path / ("1.pst" if name == "1.pst" else "2.pst")).prior_std(
                    4
                )
            assert np.isfinite(std).all() and (std >= 0).all()
        except InputError as error:
            refused += 1
            assert str(tmp_path) in str(error)
        write(tmp_path, {name: text})
    assert refused > 40
