import pytest

from labctl_sim import InstrumentSpec, Setup, SimulatedBench

INSTRUMENTS = {
    "vna": InstrumentSpec("keysight_pna", "GPIB0::16::INSTR"),
    "input_smu": InstrumentSpec("keithley_2400", "GPIB0::24::INSTR"),
    "output_smu": InstrumentSpec("keithley_2600", "GPIB0::26::INSTR", {"channel": "a"}),
    "receiver": InstrumentSpec("keysight_n8975a", "GPIB0::8::INSTR"),
    "tuner": InstrumentSpec("focus_ituner", "TCPIP0::127.0.0.1::23::SOCKET"),
    "switch": InstrumentSpec("keysight_11713", "GPIB0::28::INSTR"),
}


class Bench(SimulatedBench):
    def open(self, role):
        write, read = ("\r\n", "CCMT->") if role == "tuner" else ("\n", "\n")
        return self.resource_manager().open_resource(
            self.setup.instruments[role].address, write_termination=write, read_termination=read
        )


@pytest.fixture
def make_bench():
    """A full bench without scatter. A role's keyword replaces its instrument; None removes it."""
    made = []

    def make(imperfections=False, **settings):
        instruments = {role: settings.pop(role, spec) for role, spec in INSTRUMENTS.items()}
        present = {role: spec for role, spec in instruments.items() if spec}
        made.append(Bench(Setup(present, imperfections=imperfections, **settings)))
        return made[-1]

    yield make
    for bench in made:
        bench.close()


@pytest.fixture
def bench(make_bench):
    return make_bench()
