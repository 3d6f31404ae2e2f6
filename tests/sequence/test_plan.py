import pytest

from labctl.sequence.actions import Calibrate, Dummy, Place
from labctl.sequence.levels import compliance
from runs import DEMO, changed, dc_sequence, plan_of


def levels(sweep):
    return plan_of(dc_sequence(sweep)).sweeps[0].levels.rows


def test_the_demo_plan():
    plan = plan_of(DEMO)
    assert plan.actions[:3] == (
        Calibrate("noise", Place("thru")),
        Dummy(Place("open")),
        Dummy(Place("short")),
    )
    assert [gate for gate, _ in plan.sweeps[0].levels.rows] == [n / 10 for n in range(6, 19)]


def test_the_terminal_written_first_is_the_outer_loop():
    sweep = {"drain": ["1 V", "2 V"], "gate": ["0.5 V", "700 mV"]}
    assert levels(sweep) == ((0.5, 1), (0.7, 1), (0.5, 2), (0.7, 2))


def test_a_range_ends_exactly_on_its_limit_and_passes_through_zero():
    gate = [
        g
        for g, _ in levels(
            {"gate": {"from": "-0.3 V", "to": "2 V", "step": "0.1 V"}, "drain": "0 V"}
        )
    ]
    assert (gate[3], gate[-1], len(gate)) == (0, 2, 24)


def test_a_range_never_passes_its_end():
    sweep = {"gate": {"from": "1 V", "to": "0 V", "step": "-0.4 V"}, "drain": "1 V"}
    assert [gate for gate, _ in levels(sweep)] == [1, 0.6, 0.2]


def test_a_logarithmic_forced_current():
    drain = {"from": "10 uA", "to": "10 mA", "points": 4, "spacing": "log"}
    sweep = plan_of(dc_sequence({"gate": "1 V", "drain": drain})).sweeps[0]
    assert sweep.levels.units == ("V", "A")
    assert [d for _, d in sweep.levels.rows] == [1e-5, 1e-4, 1e-3, 1e-2]


def test_a_list_may_hold_ranges():
    gate = ["0 V", {"from": "1 V", "to": "2 V", "points": 3}]
    assert [g for g, _ in levels({"gate": gate, "drain": "1 V"})] == [0, 1, 1.5, 2]


def test_one_terminal_follows_the_other():
    sweep = {"drain": {"follow": "gate", "ratio": 0.5, "offset": "0.25 V"}, "gate": ["1 V", "2 V"]}
    assert levels(sweep) == ((1, 0.75), (2, 1.25))


def test_noise_brings_s_and_dc_with_it():
    assert plan_of(DEMO.replace("[dc, s, noise]", "noise")).sweeps[0].measure == {
        "dc",
        "s",
        "noise",
    }


def test_the_method_follows_from_the_dummies():
    assert plan_of(changed(DEMO, extract=None).replace("  - short\n", "")).settings.method == "open"


@pytest.mark.parametrize(
    ("currents", "volts"), [((1e-6,), 2), ((-1e-6,), 0.5), ((-1e-6, 1e-6), 0.5)]
)
def test_a_forced_current_cannot_drive_the_voltage_past_either_limit(currents, volts):
    assert compliance("A", currents, plan_of(DEMO).sequence.limits.gate) == volts


def test_anchors_and_merges():
    text = DEMO.replace("gate:  {", "gate: &shared {").replace(
        "{voltage: [0 V, 2 V], current: 60 mA,", "{<<: *shared, current: 60 mA,"
    )
    drain = plan_of(text).sequence.limits.drain
    assert (drain.voltage, drain.current) == ((-0.5, 2), 0.06)
