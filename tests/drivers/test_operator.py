"""The drivers whose instrument is the operator."""

import math

import pytest

from labctl_drivers import InstrumentError, Link, OperatorProber, OperatorTuner, Site
from transcript import VirtualClock

STATES = ["probe out", "carriage at 20 mm"]


class Operator(list):
    interrupts = False

    def __call__(self, task):
        if self.interrupts:
            self.interrupts = False
            raise KeyboardInterrupt
        self.append(task)

    @property
    def link(self):
        return Link(None, "", VirtualClock(), self)

    @property
    def did(self):
        return [(task.action, *task.values) for task in self]

    def interrupt(self, act, *arguments):
        self.interrupts = True
        with pytest.raises(KeyboardInterrupt):
            act(*arguments)


def test_tuner_asks_only_for_changes():
    operator = Operator()
    tuner = OperatorTuner(operator.link, states=STATES)
    tuner.initialize()
    for state in (0, 1, 1):
        tuner.move((state,))
    tuner.initialize()
    assert operator.did == [("tune", 0), ("tune", 1), ("tune", 0)]
    assert "carriage at 20 mm" in operator[1].text


def test_tuner_asks_again_after_an_interrupted_prompt():
    operator = Operator()
    tuner = OperatorTuner(operator.link, states=STATES)
    tuner.initialize()
    operator.interrupt(tuner.move, (1,))
    tuner.move((0,))
    assert operator.did == [("tune", 0), ("tune", 0)]


def test_nobody_to_ask():
    with pytest.raises(InstrumentError, match="no operator"):
        OperatorTuner(Link(None, "", VirtualClock()), states=STATES).initialize()


def test_prober_lifts_and_moves_in_one_prompt_and_repeats_none():
    operator = Operator()
    prober = OperatorProber(operator.link)
    site = Site(2, -1, 3, "nmos_60um")
    prober.step(site)
    prober.separate()
    prober.step(site)
    prober.contact()
    prober.contact()
    prober.step(site)
    assert operator.did == [("step", 2, -1, 3), ("contact",), ("separate",)]
    assert operator[0].text.startswith("Lift the probes, then align them over nmos_60um (column 2")


def test_prober_asks_again_after_an_interrupted_prompt():
    operator = Operator()
    prober = OperatorProber(operator.link)
    prober.separate()
    operator.interrupt(prober.contact)
    prober.separate()
    prober.step(Site(0, 0, 0))
    operator.interrupt(prober.step, Site(1, 0, 0))
    prober.step(Site(0, 0, 0))
    assert operator.did == [("separate",)] * 2 + [("step", 0, 0, 0)] * 2


def test_temperature_is_what_was_confirmed_and_a_change_needs_new_alignment():
    operator = Operator()
    prober = OperatorProber(operator.link)
    assert math.isnan(prober.temperature())
    prober.step(Site(0, 0, 0))
    prober.set_temperature(358.15)
    prober.set_temperature(358.15)
    prober.step(Site(0, 0, 0))
    assert prober.temperature() == 358.15
    assert operator.did == [("step", 0, 0, 0), ("temperature", 358.15), ("step", 0, 0, 0)]
    assert "85 C" in operator[1].text
    operator.interrupt(prober.set_temperature, 300.0)
    assert math.isnan(prober.temperature())
