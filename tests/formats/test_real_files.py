"""Files from instruments, vendors and other libraries, which the project may not hold."""

import re

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from labctl.errors import InputError
from labctl.formats import read_measurements
from labctl.twoport.convert import s_to_h
from labctl.twoport.correlation import is_physical
from labctl.twoport.parameters import db, noise_factor
from support import shared


def measured(name, **options):
    return read_measurements(shared(f"measured/{name}"), **options)


@pytest.mark.parametrize("folder", ["measured", "formats"])
def test_every_two_port_agrees_with_scikit_rf(folder):
    names = r"(?i).*\.s2p|ex_(12|12_g|17)\.ts"
    paths = [path for path in shared(folder).rglob("*") if re.fullmatch(names, path.name)]
    assert len(paths) > 10
    for path in paths:
        ours, theirs = read_measurements(path).measurements[0].network, skrf.Network(str(path))
        assert_allclose(ours.frequency, theirs.f, rtol=1e-14, err_msg=path.name)
        if np.any(theirs.z0 != 50):
            theirs.renormalize(50)
        assert_allclose(ours.s, theirs.s, atol=1e-9, err_msg=path.name)
        assert ours.has_noise == theirs.noisy
        if theirs.noisy:
            assert_allclose(ours.noise_frequency, theirs.noise_freq.f, rtol=1e-14)
            # The two values of Boltzmann's constant differ by 3.5e-7.
            assert_allclose(ours.ca, theirs.noise, rtol=1e-6, err_msg=path.name)


@pytest.mark.filterwarnings("ignore")
def test_mdif_and_citi_agree_with_scikit_rf():
    paths = [*shared("formats").rglob("test_2p*"), *shared("formats").rglob("test_comment_*")]
    assert len(paths) > 10
    for path in paths:
        reader = skrf.io.Mdif if path.suffix == ".mdf" else skrf.io.Citi
        points = read_measurements(path).measurements
        for point, theirs in zip(points, reader(str(path)).networks, strict=True):
            theirs.renormalize(50)
            assert_allclose(point.network.frequency, theirs.f, rtol=1e-14)
            assert_allclose(point.network.s, theirs.s, atol=1e-9, err_msg=path.name)
            if len(theirs.params) == 1:  # scikit-rf mixes up the values of two variables
                assert all(
                    point.bias[n.lower()] == v for n, v in theirs.params.items() if n != "dummy"
                )


@pytest.mark.parametrize("name", ["mdif/simout.mdif", "citi/simout.citi"])
def test_a_simulators_noise_gives_its_own_noise_figure(name):
    network = read_measurements(shared(f"formats/hftools/{name}")).measurements[0].network
    assert db(noise_factor(network.ca))[0] == pytest.approx(4.51634628, abs=1e-6)


def test_the_fet_gives_its_own_50_ohm_noise_figures():
    path = shared("measured/fet_raw_noise.s2p")
    stated = [float(x) for x in re.findall(r"\d +! +([\d.]+)", path.read_text())]
    point = read_measurements(path).measurements[0]
    assert_allclose(db(noise_factor(point.network.ca)), stated, atol=0.03, rtol=0)
    assert [point.bias[name] for name in ("vgs", "vds", "id")] == [0.55, 1, 4.474e-3]


def test_vendors_bias_and_unphysical_rows():
    assert measured("vendor/BFU725F_2V_5mA_S_N.s2p").measurements[0].bias["i_out"] == 4.995e-3
    points = [
        read_measurements(path).measurements[0]
        for path in shared("measured/vendor").glob("BFP740F*")
    ]
    assert {point.bias["vce"] for point in points} == {3}
    assert sum((~is_physical(point.network.ca)).sum() for point in points) == 11


def test_every_ihp_file_is_read_without_a_flag():
    paths = list(shared("measured/ihp").rglob("*.mdm"))
    assert len(paths) > 10
    for path in paths:
        imported = read_measurements(path)
        assert not any(point.flags for point in imported.measurements), path.name
        assert all("no raw S" in warning for warning in imported.warnings)


def test_ihp_sweep_gives_ihps_peak_ft_in_both_nestings():
    sweep = measured("ihp/npn13g2l_T02/spar_vcb025.mdm", dataset="S_deemb").measurements
    spot = measured("ihp/npn13g2l_T02/ftfmax_vcb025.mdm").measurements
    assert [point.bias["vbe"] for point in sweep] == [point.bias["vbe"] for point in spot]
    assert (len(sweep), sweep[0].temperature) == (37, 300.15)
    for points in (sweep, spot):
        s = np.concatenate([point.network.s_at(np.array([30e9])) for point in points])
        assert 30 * abs(s_to_h(s)[:, 1, 0]).max() == pytest.approx(347.367, rel=2e-5)


def test_flaws_are_named():
    assert measured("flawed/Vgs_-10mV_Vds_0p5V_300K.s2p").measurements[0].flags == (
        "ports_swapped",
    )
    assert "TEMP 348" in measured("flawed/dummy_open_cold.mdm").warnings[0]
    with pytest.raises(InputError, match="S is all zeros"):
        measured("flawed/freq_vbc_0p25.mdm")
    with pytest.raises(InputError, match=r"Noise Frequencies\] is '2', but the file holds 0"):
        read_measurements(shared("formats/scikit-rf/ts/ex_3.ts"))
