"""Which circuit a run has: how it is asked for, and what its summaries and exports say."""

import csv
import json
from collections import Counter

import numpy as np
import pytest

from labctl import open_run
from labctl.arguments import choose_bench
from labctl.columns import unit_of
from labctl.flags import split_flags
from labctl.results.circuits import count_circuits, show_circuits
from labctl.run import forecast
from labctl.sequence.json_schema import sequence_schema
from runs import labctl, plan_of, short_sequence

NAN = np.nan


@pytest.mark.parametrize(
    ("points", "said"),
    [
        ({}, ""),
        ({"fit_error": [NAN], "full_circuit": [NAN]}, ""),
        ({"fit_error": [0.1, NAN]}, "basic"),
        ({"fit_error": [0.1, NAN], "full_circuit": [1, NAN]}, "full"),
        ({"fit_error": [0.1] * 3, "full_circuit": [1, 0, 1]}, "basic at 1 point, full at 2 points"),
    ],
)
def test_only_points_with_a_circuit_are_counted(points, said):
    assert show_circuits(count_circuits(points)) == said


@pytest.mark.parametrize("kind", ["mosfet", "hbt"])
def test_summaries_name_the_circuit_and_count_the_flags_of_noise_rows(full_run, kind):
    path, summary, inputs = full_run(kind)
    with open_run(path) as run:
        info, points, noise, html = run.info(), run.points(), run.noise(), run._repr_html_()
    assert info["circuits"] == {"full": len(inputs)}
    assert json.loads(labctl("info", path, "--json").out)["circuits"] == info["circuits"]
    assert "<th>circuit</th><td>full</td>" in html
    rows = zip(noise["point"], noise["flags"], strict=True)
    raised = Counter(flag for _, flag in {(p, f) for p, text in rows for f in split_flags(text)})
    assert raised and raised.items() <= info["flags"].items()
    assert info["flags"] == Counter(f for text in points["flags"] for f in split_flags(text))
    for text in (summary, labctl("info", path).out):
        assert "\n  Equivalent circuit: full.\n" in text
        assert all(f"  {flag} on {count} of" in text for flag, count in raised.items())


@pytest.mark.parametrize("kind", ["mosfet", "hbt"])
def test_every_column_is_exported_with_its_unit(full_run, tmp_path, kind):
    path = full_run(kind).path
    assert labctl("export", path, "--format", "csv", "--out", tmp_path).status == 0
    with open_run(path) as run:
        points, noise, data = run.points(), run.noise(), run.to_xarray()
    for name, columns in (("points", points), ("noise", noise)):
        with (tmp_path / f"{name}.csv").open(encoding="utf-8") as file:
            assert set(next(csv.reader(file))) == set(columns)
        assert [column for column in columns if unit_of(column) == "unknown"] == []
    assert data["flags"].values.tolist() == points["flags"].tolist()
    wanted = {
        "mosfet": {"lg": "H", "cm": "F", "gmb": "S", "flicker_corner": "Hz", "share_flicker": "1"}
        | dict.fromkeys(("sid_body", "sid_body_spectrum", "sid_flicker"), "A^2/Hz"),
        "hbt": {"cbeo": "F", "rth": "K/W", "heating": "K", "heating_sigma": "K", "sib_rise": "1"},
    }[kind]
    assert {name: data[name].units for name in wanted} == wanted


def test_a_sequence_chooses_the_circuit_and_a_new_extraction_keeps_it(tmp_path):
    sequence, first = tmp_path / "sequence.yaml", tmp_path / "run.h5"
    sequence.write_text(short_sequence(extract={"circuit": "full"}), "utf-8")
    done = labctl("run", sequence, "--sim", "--out", first)
    assert done.status == 0, done.err
    assert "Equivalent circuit: full." in done.out
    assert "refined with shared " in done.out and " rg " in done.out
    for circuit, options in (("full", []), ("basic", ["--circuit", "basic"])):
        again = labctl("extract", first, *options, "--out", tmp_path / f"{circuit}.h5")
        assert f"Equivalent circuit: {circuit}." in again.out
        with open_run(tmp_path / f"{circuit}.h5") as run:
            assert run.info()["settings"]["circuit"] == circuit


def test_the_key_is_checked_and_is_in_the_schema(tmp_path):
    (tmp_path / "sequence.yaml").write_text(short_sequence(extract={"circuit": "ful"}), "utf-8")
    done = labctl("check", tmp_path / "sequence.yaml")
    assert done.status == 2 and "extract.circuit" in done.err and "full" in done.err
    key = json.dumps(sequence_schema()["$defs"]["Extract"]["properties"]["circuit"])
    assert all(f'"{word}"' in key for word in ("auto", "basic", "full"))


def test_the_forecast_is_of_the_basic_circuit(monkeypatch):
    seen, execute = [], forecast.execute

    def watched(plan, *rest):
        seen.append(plan.settings)
        return execute(plan, *rest)

    monkeypatch.setattr(forecast, "execute", watched)
    extract = {"circuit": "full", "known": {"cgso": "10 fF", "rs": "1 ohm"}}
    bench = choose_bench(None, True)
    assert forecast.forecast(plan_of(short_sequence(extract=extract)), bench)
    assert [(settings.circuit, settings.known) for settings in seen] == [("basic", {"rs": 1.0})]
