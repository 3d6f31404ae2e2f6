"""dc.csv, against closed forms and IHP's own figures."""

import numpy as np
import pytest
from pytest import approx

from labctl import extract_files
from runs import Rehearsal, dc_sequence, labctl, read_csv
from support import shared

VT = 1.380649e-23 * 300.15 / 1.602176634e-19


def dc_of(folder, inner, outer, outputs, more=()):
    """Through an MDM file. `inner` and `outer` are a name and its levels."""
    lines = ["BEGIN_HEADER", " ICCAP_INPUTS"]
    for order, (name, levels) in enumerate((inner, outer), 1):
        listed = " ".join(f"{x:.12g}" for x in levels)
        mode, node = name[0].upper(), name[1].upper()
        lines.append(
            f"  {name} {mode} {node} GROUND SMU{order} 0.1 LIST {order} {len(levels)} {listed}"
        )
    lines += [*more, " ICCAP_OUTPUTS", *(f"  {n} I {n[1].upper()} GROUND SMU1 B" for n in outputs)]
    lines += [" ICCAP_VALUES", '  TEMP "27"', "END_HEADER"]
    for held in outer[1]:
        lines += ["BEGIN_DB", f" ICCAP_VAR {outer[0]} {held}", f" #{inner[0]} {' '.join(outputs)}"]
        columns = [inner[1], *(law(inner[1], held) for law in outputs.values())]
        lines += [" ".join(f"{x:.12g}" for x in row) for row in zip(*columns, strict=True)]
        lines.append("END_DB")
    (folder / "dc.mdm").write_text("\n".join(lines) + "\n")
    assert labctl("extract", folder / "dc.mdm", "--out", folder / "a.h5").status == 0
    assert labctl("export", folder / "a.h5", "--format", "csv", "--out", folder / "csv").status == 0
    return read_csv(folder / "csv" / "dc.csv")


def ekv(vg, vd):
    """A threshold of 0.45 V, n = 1.3 and a DIBL of 60 mV/V."""
    pinch_off = (vg - 0.45 + 0.06 * vd) / 1.3
    forward, reverse = (np.logaddexp(0, (pinch_off - v / 1.3) / (2 * VT)) ** 2 for v in (0, vd))
    return 2e-5 * (forward - reverse)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_transfer_curve(tmp_path, sign):
    gate = sign * np.linspace(-0.1, 1.5, 81)
    laws = {"id": lambda vg, vd: sign * ekv(sign * vg, sign * vd)}
    rows = dc_of(tmp_path, ("vg", gate), ("vd", [sign * 0.1, sign * 1.2]), laws)
    assert list(rows["vth_method"]) == ["tangent", "square root"]
    fine = np.linspace(0, 1.5, 15001)
    gm = np.gradient(ekv(fine, 0.1), fine)
    tangent = (fine - ekv(fine, 0.1) / gm)[gm.argmax()] - 0.1 / 2
    assert sign * rows["vth"] == approx([tangent, 0.45 - 0.06 * 1.2], abs=0.002)
    assert rows["subthreshold_slope"] == approx(1.3 * VT * np.log(10), rel=0.01)
    assert rows["gm_over_id"] == approx(1 / (1.3 * VT), rel=0.01)
    assert rows["dibl"] == approx(0.06, abs=0.003)
    for name, volts in (("id_on", 1.5), ("id_off", 0)):
        assert sign * rows[name] == approx(ekv(volts, np.array([0.1, 1.2])), rel=1e-3)


def test_a_gummel_plot(tmp_path):
    laws = {
        "ic": lambda vb, vc: 1e-17 * np.exp(vb / (1.02 * VT)),
        "ib": lambda vb, vc: 1e-19 * np.exp(vb / (1.10 * VT)),
    }
    rows = dc_of(tmp_path, ("vb", base := np.linspace(0.5, 0.9, 41)), ("vc", [1.0]), laws)
    assert [rows[n].item() for n in ("ideality_ic", "ideality_ib")] == approx([1.02, 1.1], rel=1e-3)
    assert rows["beta"] == approx(laws["ic"](base[-1], 1) / laws["ib"](base[-1], 1))


def test_output_curves(tmp_path):
    laws = {
        "ic": lambda vc, vb: 1e-17 * np.exp(vb / VT) * np.tanh(vc / 0.05) * (1 + vc / 40),
        "ib": lambda vc, vb: 5e-20 * np.exp(vb / VT) + 0 * vc,
    }
    rows = dc_of(tmp_path, ("vc", np.linspace(0, 1.5, 31)), ("vb", [0.8, 0.85]), laws)
    assert rows["early_voltage"] == approx([40, 40], rel=1e-3)
    assert rows["beta"] == approx(200 * (1 + 1 / 40), rel=0.003)


@pytest.mark.parametrize(
    ("name", "vth", "slope", "dibl"),
    [("nmos", 0.488, 0.0808, (0.020, 0.080)), ("pmos", -0.437, 0.0817, (0.025, 0.075))],
)
def test_ihps_transistors(tmp_path, name, vth, slope, dibl):
    path = shared(f"measured/ihp_mos/{name}_W10_L0.13_idvg_300K.mdm")
    with extract_files(path, tmp_path / "a.h5") as run:
        rows = run.dc()
    (at,) = np.flatnonzero((np.abs(rows["vds"]) == 0.05) & (rows["vbs"] == 0))
    print(*(f"{n} {rows[n][at]:.4f}" for n in ("vth", "subthreshold_slope", "dibl")))
    assert rows["vth"][at] == approx(vth, abs=0.01)
    assert rows["subthreshold_slope"][at] == approx(slope, abs=0.005)
    assert dibl[0] < rows["dibl"][at] < dibl[1]


@pytest.mark.parametrize(
    ("gate", "flags"),
    [
        (("0 V", "1.8 V", "0.05 V"), ""),
        (("0 V", "1.8 V", "0.2 V"), "coarse_sweep"),
        (("0 V", "0.4 V", "0.05 V"), "threshold_beyond_sweep"),
    ],
)
def test_a_runs_curve_and_its_flags(tmp_path, gate, flags):
    sweep = {"drain": "50 mV", "gate": dict(zip(("from", "to", "step"), gate, strict=True))}
    made = Rehearsal(tmp_path, dc_sequence(sweep)).run()
    labctl("export", made.path, "--format", "csv", "--out", tmp_path / "csv")
    rows = read_csv(tmp_path / "csv" / "dc.csv")
    assert list(rows["flags"]) == [flags] and rows["simulated"] == 1
    assert rows["id_on"] == approx(
        made.twin.truth(rows["vgs_on"][0], 0.05)["id"], rel=0.01, abs=1e-7
    )


def test_a_back_gate_of_any_name_parts_the_curves(tmp_path):
    laws, drain = (
        {"id": lambda vg, back: ekv(vg + 0.1 * back, 0.1)},
        "  vd V D GROUND SMU3 0.1 CON 0.1",
    )
    rows = dc_of(tmp_path, ("vg", np.linspace(0, 1.5, 61)), ("vbg", [0, -1, -2]), laws, [drain])
    assert list(rows["vbg"]) == [0, -1, -2] and np.isnan(rows["vbs"]).all()
    assert np.diff(rows["vth"]) == approx(0.1, abs=0.02) and not any(rows["flags"])


def test_a_wrong_reading_is_flagged(tmp_path):
    laws = {"id": lambda vg, vd: ekv(vg, vd) * np.where(np.isclose(vg, 1) & (vd < 1), 0.7, 1)}
    rows = dc_of(tmp_path, ("vg", np.linspace(0, 1.5, 61)), ("vd", [0.1, 1.2]), laws)
    assert ["irregular_curve" in flags for flags in rows["flags"]] == [True, False]


def test_avalanche_is_flagged(tmp_path):
    laws = {"ic": lambda vb, vc: 1e-17 * np.exp(vb / VT)}
    laws["ib"] = lambda vb, vc: laws["ic"](vb, vc) * (1 / 200 - (vc > 2) * (vb < 0.7) / 100)
    rows = dc_of(tmp_path, ("vb", np.linspace(0.5, 0.9, 21)), ("vc", [1, 3]), laws)
    assert ["irregular_curve" in flags for flags in rows["flags"]] == [False, True]
