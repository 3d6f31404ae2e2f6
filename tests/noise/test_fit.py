import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from labctl.errors import InputError
from labctl.noise.cone import solve_in_cone
from labctl.noise.fit import fit_noise_figures
from labctl.twoport.correlation import is_physical
from labctl.twoport.parameters import ca_to_parameters, db, noise_factor
from support import REFERENCE, reference

DUT = reference("mos_open_short", "dut")
_TABLE = np.loadtxt(REFERENCE / "mos_open_short" / "source_pull.csv", delimiter=",", skiprows=1)
FREQUENCY, FACTOR = _TABLE[:, 0], 10 ** (_TABLE[:, 3] / 10)
GAMMA = _TABLE[:, 1] * np.exp(1j * np.radians(_TABLE[:, 2]))
RING = np.exp(2j * np.pi * np.arange(8) / 8)


def textbook_factor(gamma, fmin=1.5, rn=30.0, gamma_opt=0.4 + 0.3j):
    distance = abs(gamma - gamma_opt) ** 2 / ((1 - abs(gamma) ** 2) * abs(1 + gamma_opt) ** 2)
    return fmin + 4 * rn / 50 * distance


def fit_states(gamma):
    return fit_noise_figures(np.full(len(gamma), 1e9), gamma, textbook_factor(gamma))


def fit_trials(gamma, factor, scatter_db, trials):
    """Each trial passes for a frequency of its own."""
    error = np.random.default_rng(0).normal(0, scatter_db * np.log(10) / 10, (trials, len(gamma)))
    labels = np.repeat(np.arange(1.0, trials + 1), len(gamma))
    return fit_noise_figures(labels, np.tile(gamma, trials), (factor * (1 + error)).ravel())


@pytest.mark.parametrize("rows", [slice(None), np.random.default_rng(1).permutation(80)[:60]])
def test_source_pull_gives_the_noise_of_ngspice_in_any_order(rows):
    fit = fit_noise_figures(FREQUENCY[rows], GAMMA[rows], FACTOR[rows])
    frequency, counts = np.unique(FREQUENCY[rows], return_counts=True)
    found = ca_to_parameters(fit.ca)
    truth = ca_to_parameters(DUT.ca[np.isin(DUT.noise_frequency, frequency)])
    assert_allclose(db(found.fmin), db(truth.fmin), rtol=0, atol=1e-4)
    assert_allclose(found.rn, truth.rn, rtol=0, atol=0.01)
    assert_allclose(found.gamma_opt, truth.gamma_opt, rtol=0, atol=1e-5)
    assert np.array_equal(fit.frequency, frequency) and np.array_equal(fit.states_used, counts)
    assert not any(fit.flags) and fit.residual_db.max() < 1e-5


def test_scatter_at_2_ghz_always_leaves_a_physical_answer_and_names_the_bound():
    fit = fit_trials(GAMMA[:16], FACTOR[:16], scatter_db=0.03, trials=1000)
    assert is_physical(fit.ca).all()
    assert np.isfinite(ca_to_parameters(fit.ca).fmin).all()
    correlation = abs(fit.ca[:, 0, 1]) ** 2 / (fit.ca[:, 0, 0] * fit.ca[:, 1, 1]).real
    at_bound = correlation > 1 - 1e-9
    assert 0 < at_bound.sum() < 500
    assert fit.flags == tuple(("noise_bound",) if on else () for on in at_bound)
    assert np.sqrt(np.mean(fit.residual_db**2)) == pytest.approx(0.03 * np.sqrt(12 / 16), rel=0.05)


@given(st.integers(0, 2**32))
def test_the_bounded_solution_is_the_true_optimum(seed):
    """The Karush-Kuhn-Tucker conditions, which suffice since the problem is convex."""
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(20, 7, 4)) * 10 ** rng.uniform(-1, 1, (20, 1, 4))
    target = rng.normal(size=(20, 7))
    x, bound = solve_in_cone(design, target)
    gradient = np.einsum("prk,pr->pk", design, np.einsum("prk,pk->pr", design, x) - target)
    for vector in (x, gradient):  # the cone is its own dual
        assert (vector[:, 0] >= np.linalg.norm(vector[:, 1:], axis=1) - 1e-7).all()
    assert_allclose(np.sum(x * gradient, axis=1), 0, atol=1e-7)
    assert np.array_equal(bound, np.linalg.norm(gradient, axis=1) > 1e-7)


def test_weights_leave_no_bias():
    """Weights from the readings would lower F by twice the variance, 0.4 % here."""
    gamma = np.r_[0.2 * RING, 0.6 * RING]
    fit = fit_trials(gamma, textbook_factor(gamma), scatter_db=0.2, trials=4000)
    assert noise_factor(fit.ca).mean() == pytest.approx(textbook_factor(0), rel=1e-3)


@pytest.mark.parametrize(
    "gamma",
    [
        np.array([0, 0.5, 0.5j]),
        np.array([0, 0.5, 0.5j] * 3),
        0.6 * RING,
        np.round(0.2 + 0.1j + 0.5 * RING * np.exp(0.2j), 3),
        np.linspace(-0.7, 0.7, 9) * np.exp(0.4j) + 0.1j,
    ],
    ids=["three", "three repeated", "ring", "rounded circle off centre", "line"],
)
def test_states_that_cannot_determine_four_parameters(gamma):
    fit = fit_states(gamma)
    assert fit.flags == (("states_degenerate",),)
    assert np.isnan(fit.ca).all() and np.isnan(fit.residual_db).all()


def test_states_near_one_circle_are_fitted_with_a_flag():
    fit = fit_states(np.r_[0.6 * RING, 0.61 * RING])
    assert fit.flags == (("states_ill_conditioned",),)
    assert ca_to_parameters(fit.ca).fmin == pytest.approx(1.5)


def test_four_good_states_are_enough():
    fit = fit_states(np.array([0, 0.5, 0.5j, -0.4 - 0.3j]))
    assert fit.flags == ((),)
    assert_allclose(np.ravel(ca_to_parameters(fit.ca)), [1.5, 30, 0.4 + 0.3j])


def test_a_wild_reading_flags_only_its_frequency():
    factor = FACTOR.copy()
    factor[37] *= 10**0.1
    assert fit_noise_figures(FREQUENCY, GAMMA, factor).flags == (
        (),
        (),
        ("outliers",),
        (),
        (),
    )


def test_unusable_rows_are_left_out():
    gamma, factor = GAMMA.copy(), FACTOR.copy()
    gamma[16], gamma[17], factor[18], factor[32:41] = 1.2, np.nan, np.inf, np.nan
    fit = fit_noise_figures(FREQUENCY, gamma, factor)
    assert fit.states_used.tolist() == [16, 13, 7, 16, 16]
    assert fit.flags == ((), (), ("states_dropped",), (), ())
    assert_allclose(fit.ca, fit_noise_figures(FREQUENCY, GAMMA, FACTOR).ca, rtol=1e-5)


def test_an_empty_table_is_refused():
    with pytest.raises(InputError, match="needs rows"):
        fit_noise_figures(FREQUENCY[:0], GAMMA[:0], FACTOR[:0])
