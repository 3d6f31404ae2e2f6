"""Drivers on their simulated twins, over a bus that can lose one command or its reply."""

from contextlib import contextmanager

from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from labctl_drivers import Link, LinkError, driver_class
from labctl_sim import Fault, InstrumentSpec, Setup, SimulatedBench

GPIB, SOCKET = "GPIB0::9::INSTR", "TCPIP0::127.0.0.1::5025::SOCKET"


class Rig:
    """Its tests judge by `station`, the simulator's state, not by what a driver reports."""

    def __init__(self, bench):
        self.bench, self.station = bench, bench._station
        self.sent = []  # commands and tasks
        self._failing = None
        self._links = {}

    def driver(self, role):
        spec = self.bench.setup.instruments[role]
        link = Link(self if spec.address else None, spec.address, self.bench.clock, self._operate)
        return driver_class(spec.model)(self._links.setdefault(spec.address, link), **spec.options)

    def fail(self, nth, delivered):
        """Time out at the nth command from now, counted from 0, before or after it arrives."""
        self._failing = (len(self.sent) + nth, delivered)

    def despite_a_lost_write(self, nth, driver, call, *arguments):
        """Lose the nth command from now with no error, and retry as a run does."""
        self.bench.inject(Fault("timeout", at=nth))
        try:
            call(*arguments)
        except LinkError:
            driver.recover()
            call(*arguments)

    def open_resource(self, address):
        resource = self.bench.resource_manager().open_resource(address)
        deliver = resource.write

        def write(command):
            number = len(self.sent)
            self.sent.append(command)
            if self._failing != (number, False):
                deliver(command)
            if self._failing and self._failing[0] == number:
                raise VisaIOError(StatusCode.error_timeout)

        resource.write = write
        return resource

    def _operate(self, task):
        self.sent.append(task)
        self.bench.operate(task.action, task.values)


@contextmanager
def rigged(instruments, **settings):
    specs = {role: InstrumentSpec(*spec) for role, spec in instruments.items()}
    with SimulatedBench(Setup(specs, imperfections=False, **settings)) as bench:
        yield Rig(bench)
