"""Bad input gives status 2 and names file, line, key and cause, with no instrument touched."""

import pytest

from labctl_drivers import Link
from runs import BENCH, DEMO, changed, labctl


@pytest.fixture(autouse=True)
def no_instrument_is_touched(monkeypatch):
    monkeypatch.setattr(Link, "open", lambda link: pytest.fail(f"{link.address} was opened"))


def refused(folder, sequence=DEMO, bench=BENCH):
    (folder / "seq.yaml").write_text(sequence)
    (folder / "bench.yaml").write_text(bench)
    arguments = [folder / "seq.yaml", "--bench", folder / "bench.yaml"]
    outcome = labctl("run", *arguments, "--sim", "--out", folder / "run.h5")
    assert outcome.status == 2
    assert labctl("check", *arguments) == outcome
    assert not list(folder.glob("run.h5*"))
    return outcome.err


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("limits:", "limts:", "limts", "did you mean 'limits'?"),
        ("states: 16", "stats: 16", "noise.stats", "did you mean 'states'?"),
        ("step: 0.1 V", "stpe: 0.1 V", "steps[2].sweep.gate.stpe", "did you mean 'step'?"),
        ("- dummies:", "- dumies:", "steps[1].dumies", "did you mean 'dummies'?"),
        ("measure:", "mesure:", "steps[2].mesure", "did you mean 'measure'?"),
        ("{drain: 1 V", "{drian: 1 V", "steps[2].sweep.drian", "did you mean 'drain'?"),
        ("s, noise]", "s, nosie]", "steps[2].measure[2]", "did you mean 'noise'?"),
        ("open-short}", "openshort}", "extract.deembed", "did you mean 'open-short'?"),
        ("states: 16", "states: 16, states: 8", "noise.states", "duplicate key"),
        ("{drain: 1 V", "{drain: 1 GHz", "steps[2].sweep.drain", "wrong unit"),
        ("{drain: 1 V", "{drain: 1", "steps[2].sweep.drain", "no unit"),
        ("to: 1.8 V", "to: 1.8 mA", "steps[2].sweep.gate.to", "wrong unit"),
        ("100 uA", "100 uV", "limits.gate.current", "wrong unit"),
        ("step: 0.1 V", "step: -0.1 V", "steps[2].sweep.gate.step", "wrong sign"),
        ("step: 0.1 V", "step: 0 V", "steps[2].sweep.gate.step", "is zero"),
        ("step: 0.1 V", "step: 1 nV", "steps[2].sweep.gate.step", "the most is 1,000,000"),
        (
            "to: 1.8 V",
            "to: 2.1 V",
            "steps[2].sweep.gate",
            "point 15 asks for 2.1 V, past the limit of 2 V",
        ),
        ("{drain: 1 V", "{drain: 70 mA", "steps[2].sweep.drain", "past the limit of 60 mA"),
        ("{drain: 1 V", "{drain: -1 mA", "steps[2].sweep.drain", "limit of 0 V forbids"),
        (
            "{drain: 1 V",
            "{drain: {follow: gate, offset: 1 V}",
            "steps[2].sweep.drain",
            "past the limit",
        ),
        (
            "{drain: 1 V",
            "{drain: {follow: gate, ratio: nan}",
            "steps[2].sweep.drain",
            "past the limit",
        ),
        ("[0 V, 2 V]", "[2 V, 0 V]", "limits.drain.voltage", "must ascend"),
        (", current: 100 uA}", "}  #", "limits.gate.current", "required"),
        ("states: 16", "states: 3", "noise.states", "cannot determine four"),
        ("states: 16", "states: many", "noise.states", "not 'many'"),
        ("to: 18 GHz", "to: 30 GHz", "noise.frequencies", "outside the receiver's band"),
        (
            "open-short}",
            "open-short, known: {rgg: 5 ohm}}",
            "extract.known.rgg",
            "did you mean 'rg'?",
        ),
        ("extract:", "s: {power: -5 dBm}\nextract:", "s.power", "past the limit of -20 dBm"),
        ("from: 0.6 V", "from: -0.6 V", "steps[2].sweep.gate", "past the limit of -0.5 V"),
        ("current: 60 mA", "current: 60 A", "limits.drain", "the output_smu cannot keep to this"),
        ("extract:", "bias: {ramp_step: 0.001 uV}\nextract:", "bias.ramp_step", "least is 100 "),
        (
            "to: 18 GHz, step: 1 GHz",
            "to: 8 GHz, step: 10 kHz",
            "noise.frequencies",
            "600,001 frequencies; the most is 2,001",
        ),
        ("open-short}", "open-short, monte_carlo: 1}", "extract.monte_carlo", "2 draws or more"),
        (
            "drain: 1 V, gate: {from: 0.6 V, to: 1.8 V, step: 0.1 V}",
            "drain: [-1 V, 1 V], gate: {target: 1 mA}",
            "steps[2].sweep.gate.within",
            "which end is off",
        ),
        ("kind: mosfet", "kind: !!python/name:os.getcwd ''", "device.kind", "not allowed"),
    ],
)
def test_a_bad_sequence(tmp_path, old, new, key, cause):
    text = DEMO.replace(old, new, 1)
    message = refused(tmp_path, text)
    assert f"seq.yaml, line {line_of(text, new)}, {key}: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("keithley_2400", "keithly_2400", "input_smu.driver", "did you mean 'keithley_2400'?"),
        ("keysight_pna", "keithley_2400", "vna.driver", "no driver for this role"),
        ("channel: a", "chanel: a", "output_smu.chanel", "did you mean 'channel'?"),
        ("channel: a", "channel: c", "output_smu.channel", "not 'c'"),
        ("channel: a", "nplc: 900", "output_smu", "nplc"),
        ("channel: a", "resistance: 2 ohm", "output_smu.resistance", "one or the other"),
        ("GPIB0::8::INSTR", "GPIB::16", "receiver.address", "'vna' already uses"),
        ("GPIB0::8::INSTR", "eight", "receiver.address", "not a VISA address"),
        ("0.01 GHz: 15.3 dB", "3 GHz: 15.3 dB", "noise_source.enr", "does not cover"),
        ("1.8 dB", "-1.8 dB", "noise_source.path_loss", "positive"),
    ],
)
def test_a_bad_bench(tmp_path, old, new, key, cause):
    text = BENCH.replace(old, new, 1)
    message = refused(tmp_path, bench=text)
    assert f"bench.yaml, line {line_of(text, new)}, {key}: " in message
    assert cause in message


@pytest.mark.parametrize(
    "role", ["vna", "output_smu", "switch", "noise_source", "room_temperature"]
)
def test_a_missing_role(tmp_path, role):
    assert f"{role}: missing" in refused(tmp_path, bench=changed(BENCH, **{role: None}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DEMO.replace("  - calibrate: noise\n", ""), "needs a '- calibrate: noise' step before"),
        (DEMO.replace("[open, short]", "[open]"), "open-short needs the short"),
        (DEMO.replace("  gate:  {", "  #"), "limits.gate: limits are required"),
        ("a:\n  b:\n\tc: 1\n", "line 3: its meaning depends on the width of a tab"),
        ("", "empty"),
        ("- a\n- b\n", "expected a mapping"),
        ("a: " + "[" * 500 + "]" * 500, "nested more than"),
        ("a: &a [*a]", "aliases"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)),
            "aliases",
        ),
    ],
    ids=range(9),
)
def test_a_sequence_that_is_wrong_as_a_whole(tmp_path, text, cause):
    assert cause in refused(tmp_path, text)


def test_an_existing_output_is_kept(tmp_path):
    (tmp_path / "run.h5").write_text("last night")
    outcome = labctl("demo", "--out", tmp_path)
    assert (outcome.status, "--force" in outcome.err) == (2, True)
    assert (tmp_path / "run.h5").read_text() == "last night"


@pytest.mark.parametrize("content", [None, b"", b"not HDF5"])
def test_what_is_not_a_run_file(tmp_path, content):
    if content is not None:
        (tmp_path / "x.h5").write_bytes(content)
    outcome = labctl("info", tmp_path / "x.h5")
    assert (outcome.status, "x.h5: no" in outcome.err) == (2, True)


def test_a_real_run_needs_a_bench(tmp_path):
    (tmp_path / "seq.yaml").write_text(DEMO)
    outcome = labctl("run", tmp_path / "seq.yaml", "--out", tmp_path / "run.h5")
    assert (outcome.status, "--bench" in outcome.err) == (2, True)


def test_init_keeps_edited_files(tmp_path):
    assert labctl("init", tmp_path).status == 0
    (tmp_path / "bench.yaml").write_text("mine")
    assert labctl("init", tmp_path).status == 2
    assert (tmp_path / "bench.yaml").read_text() == "mine"
