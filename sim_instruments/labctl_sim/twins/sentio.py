"""An MPI station under SENTIO."""

from labctl_sim.station import Station
from labctl_sim.twins.base import CommandError, Wiring
from labctl_sim.twins.prober import CONTACT_HEIGHT, NUMBER, SEPARATION, Commands, ProberTwin

REFERENCES = {"C": CONTACT_HEIGHT, "S": CONTACT_HEIGHT - SEPARATION, "Z": 0.0}


class Sentio(ProberTwin):
    """The worst case: until told otherwise, it lands by itself after every step."""

    unknown_command = 3
    out_of_bounds = 8

    def __init__(self, station: Station, wiring: Wiring) -> None:
        commands: Commands = {
            r"move_chuck_(contact|separation)": self._move_z,
            r"get_chuck_z ([CSZ])": lambda ref: f"{self.height() - REFERENCES[ref.upper()]:.1f}",
            r"set_stepping_contact_mode (BackToContact|StepToSeparation|LockContact)": self._mode,
            r"map:step_die (-?\d+), ?(-?\d+)(?:, ?(\d+))?": self._step_die,
            r"map:die:get_current_index": lambda: "0,{},{}".format(*station.site[:2]),
            r"map:die:get_current_subsite": lambda: str(station.site[2]),
            rf"status:set_chuck_temp {NUMBER}, ?(?:True|False)": self.set_celsius,
            r"status:get_chuck_temp": self.celsius,
            r"status:get_chuck_temp_setpoint": self.target_celsius,
            r"status:get_chuck_thermo_state": self._thermal_state,
        }
        super().__init__(station, wiring, commands)
        self._native = False
        self._stepping = "backtocontact"

    def execute(self, line: str) -> None:
        if line.upper() == "*IDN?":
            self.send(b"MPI Corporation,SENTIO,SIMULATED,25.1\n")
        elif line.upper() == "*RCS 1":
            self._native = True
        elif line and self._native:
            code, data = self.answer(line)
            self.send(f"{code},0,{data or 'ok'}\n".encode("latin-1"))

    def _move_z(self, height: str) -> str:
        (self.contact if height.lower() == "contact" else self.separate)()
        return f"{self.height():.1f}"

    def _mode(self, mode: str) -> None:
        self._stepping = mode.lower()

    def _step_die(self, column: str, row: str, subsite: str | None) -> str:
        if self._stepping == "lockcontact" and self.station.in_contact:
            raise CommandError(38, "Stepping at the wrong height")
        self.separate()
        self.step(column, row, subsite)
        if self._stepping == "backtocontact":
            self.contact()
        return "{},{},{}".format(*self.station.site)

    def _thermal_state(self) -> str:
        gap = self.station.chuck_target - self.station.chuck_temperature()
        return "controlling" if abs(gap) < 0.1 else "heating" if gap > 0 else "cooling"
