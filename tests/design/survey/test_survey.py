import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from oed.core.errors import InputError
from oed.design.survey import products as survey_module
from oed.design.survey.stations import Survey
from oed.design.survey.travel import Travel
from oed.inference.excursion import Excursion
from oed.inference.linear_gaussian import LinearGaussian
from oed.priors.trend import Trend, TrendPrior
from tests.support.linear import blurred_line, dense_posterior


def dense(case, rows):
    mean, covariance = dense_posterior(
        case.prior.mean, case.prior.covariance, case.matrix[rows], case.part(rows)
    )
    return mean, np.diag(covariance)


def dense_weights(case, rows):
    mean, variance = dense(case, rows)
    return case.prior.space.volumes * norm.sf(0.5, mean, np.sqrt(variance))


@pytest.mark.parametrize(("double_up_to", "tolerance"), [(2**25, 1e-8), (0, 1e-3)])
def test_the_criterion_equals_the_drop_in_variance_by_conditioning(
    double_up_to, tolerance, monkeypatch
):
    monkeypatch.setattr(survey_module, "_DOUBLE_PRECISION_VALUES", double_up_to)
    monkeypatch.setattr(survey_module, "_PRODUCT_VALUES", 150)
    case = blurred_line()
    posterior = LinearGaussian(case.prior).add(case.model, case.part([0]))
    first = Survey(case.model, posterior, case.readings.sensors, Excursion(0.5))
    before = first.gains()
    survey, read = first.add(case.part([1, 2])).add(case.part([3])), [0, 1, 2, 3]
    drops = np.array([dense(case, read)[1] - dense(case, [*read, s])[1] for s in range(12)])
    expected = drops @ dense_weights(case, read)
    assert_allclose(survey.gains(), expected, tolerance)
    assert survey.next_station() == 4 + np.argmax(expected[4:])
    assert_allclose(first.gains(), before)


@pytest.mark.parametrize("lookahead", [0, 3])
def test_a_routes_gains_add_up_to_the_drop_by_conditioning(lookahead):
    case = blurred_line()
    survey = Survey(case.model, case.prior, case.readings.sensors, Excursion(0.5))
    route = survey.add(case.part([0])).plan(Travel([0.5], 10), stations=5, lookahead=lookahead)
    variances = [dense(case, [0, *route.indices[:count]])[1] for count in range(6)]
    assert_allclose(route.gains, -np.diff(variances, axis=0) @ dense_weights(case, [0]))


def test_adding_readings_equals_starting_from_their_posterior_under_a_flat_trend():
    case = blurred_line()
    start = LinearGaussian(TrendPrior(case.prior, {"level": Trend(1.0)}))
    start = start.add(case.model, case.part([0]))
    added = Survey(case.model, start, case.readings.sensors).add(case.part([4, 5]))
    anew = Survey(case.model, start.add(case.model, case.part([4, 5])), case.readings.sensors)
    assert_allclose(added.gains(), anew.gains())


def test_the_next_station_can_be_sought_nearby():
    case = blurred_line()
    survey = Survey(case.model, case.prior, case.readings.sensors)
    x = case.readings.sensors.points[:, 0]
    near = np.flatnonzero(np.abs(x - 0.1) <= 0.2)
    assert survey.next_station() not in near
    assert survey.next_station([0.1], 0.2) == near[np.argmax(survey.gains()[near])]
    with pytest.raises(InputError, match="Every candidate station has been read"):
        survey.add(case.readings).next_station()
