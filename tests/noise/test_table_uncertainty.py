"""Uncertainties for tables and files, which state no scatter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from labctl.analysis.noise_columns import parameter_columns
from labctl.analysis.source_pull import fitted_columns
from labctl.noise.bound import near_bound
from labctl.noise.fit import fit_noise_figures
from labctl.noise.roughness import table_errors
from labctl.noise.scatter import pool
from labctl.noise.uncertainty import residual_errors
from labctl.twoport.waves import ca_to_coefficients, coefficients_to_ca
from runs import labctl, read_csv
from source_pull import AT_10_GHZ, FREQUENCY, GAMMA, TRUE_CA, TRUTH, scattered


def test_two_sigma_holds_the_truth_at_each_frequency():
    held = []
    for seed in range(1000):
        found = fitted_columns(fit_noise_figures(FREQUENCY, GAMMA, scattered(seed)))
        held.append([abs(found[n] - true) <= 2 * found[f"{n}_sigma"] for n, true in TRUTH.items()])
    share = 100 * np.mean(held, axis=0)
    for name, row in zip(TRUTH, share, strict=True):
        print(f"{name:14} {row.round(1)} %")
    assert share.min() >= 92 and share.max() <= 98


def test_only_frequencies_that_agree_share_their_scatter():
    freedom = np.array([12.0, 12, 12, 12, 0])
    variance, pooled = pool(freedom * [0.9, 1.1, 1.0, 25, 0], freedom)
    assert_allclose(variance, [1, 1, 1, 25, np.nan])
    assert pooled.tolist() == [36, 36, 36, 12, 0]


def fit_table(folder, factor, rows=slice(None)):
    table = np.c_[FREQUENCY, abs(GAMMA), np.degrees(np.angle(GAMMA)), 10 * np.log10(factor)][rows]
    header = "frequency_hz,gamma_mag,gamma_deg,nf_db"
    np.savetxt(folder / "t.csv", table, delimiter=",", header=header, comments="")
    outcome = labctl("fit-noise", folder / "t.csv", "--out", folder / "n.csv")
    assert outcome.status == 0
    return outcome, read_csv(folder / "n.csv")


def test_fit_noise_writes_sigmas_and_lists_what_it_left_out(tmp_path):
    factor, bad = scattered(0), AT_10_GHZ[3]
    factor[bad] *= 1.3
    outcome, found = fit_table(tmp_path, factor, np.random.default_rng(0).permutation(80))
    assert all((found[f"{name}_sigma"] > 0).all() for name in TRUTH)
    assert found["outliers"].tolist() == [0, 0, 1, 0, 0]
    assert found["flags"].tolist() == ["", "", "outliers", "", ""]
    assert f"10 GHz, reflection 0.780 at {np.degrees(np.angle(GAMMA[bad])):.1f} deg" in outcome.out


def test_fit_noise_flags_what_the_table_does_not_determine(tmp_path):
    factor = np.where(FREQUENCY == 10e9, scattered(0, 2), scattered(0))
    found = fit_table(tmp_path, factor, slice(12, None))[1]  # four rows are left at 2 GHz
    assert ["noise_undetermined" in flags for flags in found["flags"]] == [1, 0, 1, 0, 0]
    assert np.isnan(found["nfmin_db_sigma"]).tolist() == [1, 0, 0, 0, 0]


def test_monte_carlo_covers_a_truth_within_two_sigma_of_the_bound():
    held = []
    for seed in range(300):
        fit = fit_noise_figures(FREQUENCY, GAMMA, scattered(seed, 0.06))
        near, _, sigmas = near_bound(fit.ca, residual_errors(fit))
        found = parameter_columns(fit.ca)
        if near[0]:
            held.append([abs(found[n][0] - TRUTH[n][0]) <= 2 * sigmas[n][0] for n in sigmas])
    print(f"near the bound: {np.mean(held, axis=0).round(3)} of {len(held)}")
    assert len(held) > 280
    assert_allclose(np.mean(held, axis=0), 0.95, atol=0.035)
    assert not near_bound(TRUE_CA, 1e-3 * residual_errors(fit))[0].any()


def rough_file(rng, count):
    """Coefficients in kelvin on an uneven grid, and a copy with 1 % of x0 as each one's scatter."""
    f = np.cumsum(rng.uniform(0.2, 1.8, count)) / count
    x = np.c_[900 + 300 * f**2, -500 + 100 * f, -600 * np.cos(f), 200 * np.sin(f)]
    return 2e10 * f, x, x + 0.01 * x[:, :1] * rng.standard_normal(x.shape)


def sigma_of(frequency, x):
    return np.linalg.norm(
        ca_to_coefficients(table_errors(frequency, coefficients_to_ca(x))), axis=0
    )


@pytest.mark.parametrize("count", [7, 17, 60])
def test_roughness_gives_the_scatter_of_a_file(count):
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        frequency, true, read = rough_file(rng, count)
        held.append(abs(read - true) <= 2 * sigma_of(frequency, read))
    print(f"{count} frequencies: {np.mean(held):.1%}")
    assert 0.92 <= np.mean(held) <= 0.98


@pytest.mark.parametrize("row", [0, 1, 20, 39])
def test_a_wild_row_has_a_large_error_and_spares_its_neighbours(row):
    frequency, _, read = rough_file(np.random.default_rng(1), 40)
    before = sigma_of(frequency, read)
    read[row] *= 3
    after = sigma_of(frequency, read)
    assert after[row, 0] > read[row, 0] / 2
    assert np.delete(after / before, row, axis=0).max() < 1.5


def test_too_few_frequencies_give_no_estimate_and_unknown_rows_no_error():
    frequency, _, read = rough_file(np.random.default_rng(2), 8)
    read[3] = np.nan
    assert (sigma_of(frequency, read) > 0).all(axis=1).tolist() == (np.arange(8) != 3).tolist()
    assert table_errors(frequency[1:], coefficients_to_ca(read[1:])) is None
