"""Model files of the channel: the command, the fit to a run, and what is refused."""

import numpy as np
import pytest
import yaml

from labctl import open_run
from labctl.errors import InputError
from labctl.physics.channel import fit, load
from labctl.physics.channel.schema import ModelFile
from labctl.physics.channel.sources import Heating, Sources
from labctl.sequence.document import Document
from runs import changed, labctl
from support import ROOT

SHORT = changed(
    (ROOT / "sequences" / "short_channel.yaml").read_text(),
    bias={"vgs": ["0.8 V", "1.2 V", "1.8 V"], "vds": ["0.2 V", "1 V"]},
    frequencies=["5 GHz", "10 GHz"],
    segments=40,
)
DEVICE = yaml.safe_load(SHORT)["channel"]


def model(folder=ROOT, **keys):
    return load(Document(changed(SHORT, **keys), "model.yaml", folder))


def simulate(folder, **keys):
    (folder / "model.yaml").write_text(changed(SHORT, **keys))
    done = labctl("simulate", "channel", folder / "model.yaml", "--out", folder / "run.h5")
    assert done.status == 0, done.err
    return folder / "run.h5"


def test_the_long_channel_is_an_ordinary_run(tmp_path):
    example, out = ROOT / "sequences" / "long_channel.yaml", tmp_path / "run.h5"
    assert labctl("simulate", "channel", example, "--out", out).status == 0
    with open_run(out) as run:
        points, noise = run.points(), run.noise()
    assert points["gamma_gd0"] == pytest.approx([2 / 3], rel=1e-4)
    assert noise["c_imag"][0] == pytest.approx(0.3953, abs=1e-4)
    assert noise["sis"][0] / noise["sid"][0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("law", ["linear", "quadratic"])
def test_the_fit_finds_the_law_and_parameter_of_a_run(tmp_path, law):
    simulate(tmp_path, heating={"law": law, "parameter": 1.3})
    fitted = model(tmp_path, bias=None, heating={"law": "best", "fit": {"run": "run.h5"}})
    first, *rest = fitted.solve([])
    table = first.tables["hypotheses"]
    right = table["hypothesis"] == law
    assert table["heating"][right] == pytest.approx(1.3) and (table["applied"] == right).all()
    assert table["sid_error"][right] < 1e-6 and (table["sid_error"][~right] > 1).all()
    assert len(rest) == 5 and all(set(point.tables) == {"profile"} for point in rest)
    assert rest[0].values["heating"] == pytest.approx(1.3)
    columns = {*first.values, *first.noise, *(n for t in first.tables.values() for n in t)}
    assert columns - set(fitted.units) == {"frequency", "vgs", "vds", "hypothesis"}


@pytest.mark.parametrize("stated", [0.02, np.nan])
def test_sigma_is_the_scatter_of_the_fitted_parameter(stated):
    channel = Document(SHORT, "model.yaml").validate(ModelFile).channel.channel()
    sources, random = Sources(300, heating=Heating(field=channel.esat)), np.random.default_rng(1)
    truth = list(model(segments=4, frequencies="1 GHz").solve([]))
    misses = []
    for _ in range(60):
        measured = []
        for point in truth:
            sid, bias = point.values["sid"], [point.bias[name] for name in ("vgs", "vds", "id")]
            reading = sid * random.normal(1, 0.02), sid * stated
            measured.append(fit.Measured(*bias, point.frequency, np.ones(1), *reading))
        table = fit.fit_heating(channel, sources, 4, measured)[0]
        misses.append([table["heating"][2] - 2, table["heating_sigma"][2]])
    error, sigma = np.sqrt(np.mean(np.square(misses), axis=0))
    assert error / sigma == pytest.approx(1, abs=0.3)  # 60 trials give ±0.1


def test_a_bias_without_a_solution_costs_no_other(tmp_path):
    bias = {"vgs": "1 V", "vds": ["1 V", "500 V", "2 V"]}
    with open_run(simulate(tmp_path, bias=bias)) as run:
        points = run.points()
    assert ["not_converged" in flags for flags in points["flags"]] == [False, True, False]
    assert list(np.isfinite(points["sid"])) == [True, False, True]


def test_the_fit_goes_with_the_first_point_that_converges(tmp_path):
    simulate(tmp_path)
    bias = {"vgs": "1 V", "vds": ["500 V", "1 V", "2 V"]}
    fitted = model(tmp_path, bias=bias, heating={"law": "best", "fit": {"run": "run.h5"}})
    whole = list(fitted.solve([]))
    done = [{**point.bias, **point.values} for point in whole]
    for count in range(3):
        points = whole[:count] + list(fitted.solve(done[:count]))
        assert ["hypotheses" in point.tables for point in points] == [False, True, False]


def test_overflow_is_flagged_too():
    points = model(bias={"vgs": ["1e308 V", "1 V"], "vds": "1 V"}).solve([])
    assert [point.flags for point in points] == [("not_converged",), ()]


def test_it_goes_on_after_the_points_that_are_done():
    whole = [point.bias for point in model().solve([])]
    assert [point.bias for point in model().solve(whole[:4])] == whole[4:] != []


IDEAL = {k: v for k, v in DEVICE.items() if k not in ("saturation_velocity", "modulation_length")}
BOTH = {"voltage": 1e-12, "current": 1e-18}


@pytest.mark.parametrize(
    "keys, key, cause",
    [
        ({"channel": DEVICE | {"length": "0 um"}}, "channel.length", "above zero"),
        ({"channel": DEVICE | {"mobility": 250}}, "channel.mobility", "m²/(V·s)"),
        ({"channel": DEVICE | {"saturation_velocity": 1e7}}, "channel.saturation_velocity", "m/s"),
        ({"channel": DEVICE | {"oxide_thickness": "4 um"}}, "channel.oxide_thickness", "thinner"),
        ({"channel": IDEAL | {"modulation_length": "9 nm"}}, "channel.modulation_length", "needs"),
        ({"channel": IDEAL}, "heating.field", "required"),
        ({"bias": None}, "bias", "required"),
        ({"bias": {"vgs": "0.4 V", "vds": "1 V"}}, "bias.vgs", "no channel at 0.4 V"),
        ({"bias": {"vgs": "1 V", "vds": "-1 V"}}, "bias.vds", "zero or more"),
        ({"segments": 1}, "segments", "4"),
        ({"profiles": {"from": "1 Hz", "to": "9 Hz", "step": "1 Hz"}}, "profiles", "most is 8"),
        ({"sources": {"thermal": False}}, "sources.thermal", "give a voltage"),
        ({"sources": BOTH | {"thermal": False}}, "heating", "which is off"),
        ({"sources": {"voltage": [1, -1]}}, "sources.voltage[1]", "0"),
        ({"sources": {"correlation": {"real": 1}}}, "sources.correlation", "needs both"),
        ({"sources": BOTH | {"correlation": {"imag": 2}}}, "sources.correlation", "at most 1"),
        ({"heating": {"law": "cubic"}}, "heating.law", "not known"),
        ({"heating": {"law": "linear"}}, "heating", "a parameter or a fit"),
        ({"heating": {"law": "best", "parameter": 1}}, "heating.law", "needs a fit"),
        ({"heating": {"law": "best", "fit": {"run": "no.h5"}}}, "heating.fit.run", "no such file"),
    ],
)
def test_what_is_impossible_is_refused_with_its_place(keys, key, cause):
    with pytest.raises(InputError) as caught:
        model(**keys)
    assert caught.value.key == key and cause in caught.value.cause
    assert caught.value.file == "model.yaml" and caught.value.line


def test_a_run_without_a_field_in_the_channel_cannot_be_fitted(tmp_path):
    simulate(tmp_path, bias={"vgs": "1 V", "vds": "0 V"})
    with pytest.raises(InputError, match="vds above zero"):
        model(tmp_path, heating={"law": "best", "fit": {"run": "run.h5"}})
