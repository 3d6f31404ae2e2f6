"""What destroys a device, and what is only bad practice."""

from collections.abc import Callable, Mapping

from labctl_sim.circuit.dc import Source, Terminal
from labctl_sim.layout import Spot
from labctl_sim.setup import TERMINALS, Setup
from labctl_sim.wafer_map import describe

GATE, DRAIN, BODY = "input_smu", "output_smu", "third_smu"  # or base, collector and substrate

UNGATED_DRAIN = 0.3  # volts that the drain may have while the gate floats
MISALIGNING = 10.0  # K; assumed, as the change at which a probe skates off its pad
LARGEST_STEP = 0.5
ROUNDING = 1e-9
# Limits at power-on, by what is forced. Listed only where nobody would choose the same value.
UNSET_LIMITS = {
    "keithley_2400": {"voltage": 1.05e-4, "current": 21.0},
    "keithley_2450": {"voltage": 1.05e-4, "current": 21.0},
    "keithley_2600": {"voltage": 1.0, "current": 40.0},
}


class Harm:
    def __init__(
        self,
        setup: Setup,
        sources: Mapping[str, Source | None],
        terminals: Callable[[], Mapping[str, Terminal]],
    ) -> None:
        self._setup, self._sources, self._terminals = setup, sources, terminals
        self._names = dict(zip((GATE, DRAIN, BODY), TERMINALS[setup.device], strict=True))
        self.damage: list[str] = []
        self.lapses: list[str] = []
        self.destroyed: set[Spot] = set()

    def source_changed(self, role: str, old: Source | None, device: Spot | None) -> None:
        """`device` is the working transistor that the probes touch, if there is one."""
        new, name = self._sources[role], self._names[role]
        gate, drain, body = self._names.values()
        if new and not old and new.limit == self._unset_limit(role, new):
            self.lapses.append(f"the {name}'s output was switched on before its compliance was set")
        if device is None:
            return
        step = abs(_forced_voltage(new) - _forced_voltage(old))
        if step > LARGEST_STEP + ROUNDING:
            self.lapses.append(f"the {name} was stepped by {step:.3g} V")
        # A terminal without an SMU has no order to get wrong, and nor has an amplifier.
        wired = {GATE: gate} | ({BODY: body} if self._setup.third_terminal else {})
        is_transistor = self._setup.device != "amplifier"
        for each in wired.keys() & self._setup.instruments.keys() if is_transistor else ():
            if role == each and old and not new and _driven(self._sources[DRAIN]):
                self.lapses.append(f"the {name} was switched off while the {drain} was driven")
            raised = role == DRAIN and self._sources[each] is None and _raised(old, new)
            if raised and self._over(DRAIN, UNGATED_DRAIN):
                self.destroy(
                    f"the {drain} was raised while the {wired[each]}'s output was off", device
                )
                return
        if self._setup.device == "hemt" and self._sources[DRAIN]:
            at = self._terminals()[DRAIN]
            if (watts := abs(at.tip_voltage * at.current)) > self._setup.power_tolerance:
                self.destroy(f"the open channel dissipated {watts:.3g} W", device)
                return
        for each, terminal in self._names.items():
            if volts := self._over(each, self._setup.breakdown):
                self.destroy(f"{terminal} overvoltage of {volts:.3g} V", device)
                return

    def range_changed(self, role: str, device: Spot | None) -> None:
        """An SMU's output overshoots while it changes its source range.

        That is harmless only at zero with the drain at zero, where a FLEX unit has to do it.
        """
        source = self._sources[role]
        biased = _driven(source) or _driven(self._sources[DRAIN])
        if device is not None and source is not None and biased:
            self._stress(f"the {self._names[role]}'s source range changed under bias", device)

    def jumped(self, role: str, volts: float) -> None:
        """An output that was held back has caught up with its level."""
        if abs(volts) > LARGEST_STEP + ROUNDING:
            self.lapses.append(f"the {self._names[role]} jumped by {abs(volts):.3g} V")

    def read_in_a_sweep(self, role: str) -> None:
        self.lapses.append(f"the {self._names[role]} was read while a sweep could move its level")

    def left_floating(self, role: str) -> None:
        """An SMU that is off as a source of 0 A lets its terminal drift to the voltage limit."""
        self.lapses.append(f"the {self._names[role]} was left on a current source when off")

    def rf_driven(self, dbm: float, origin: str, device: Spot | None) -> None:
        if device is not None and dbm > self._setup.rf_tolerance + ROUNDING:
            self._stress(f"{origin} drove it with {dbm:g} dBm", device)

    def probes_moved(self, how: str, spot: Spot) -> None:
        if driven := [name for role, name in self._names.items() if _driven(self._sources[role])]:
            self.destroy(f"the probes were {how} with bias on the {' and '.join(driven)}", spot)

    def landed_blind(self, kelvin: float, spot: Spot) -> None:
        if kelvin > MISALIGNING:
            self._stress(f"the probes were landed {kelvin:.0f} K from their alignment", spot)

    def destroy(self, cause: str, spot: Spot) -> None:
        self.damage.append(_located(cause, spot))
        self.destroyed.add(spot)

    def _stress(self, cause: str, spot: Spot) -> None:
        """Damage that leaves the device working, so that nothing in the data shows it."""
        if (entry := _located(cause, spot)) not in self.damage:
            self.damage.append(entry)

    def _over(self, role: str, volts: float) -> float | None:
        """The voltage at the probe tip, if it is beyond this."""
        source = self._sources[role]
        if source is None:
            return None
        most = abs(source.level) if source.quantity == "voltage" else source.limit
        if most <= volts + ROUNDING:  # which saves solving the circuit at each step of a ramp
            return None
        tip = self._terminals()[role].tip_voltage
        return tip if abs(tip) > volts + ROUNDING else None

    def _unset_limit(self, role: str, source: Source) -> float | None:
        spec = self._setup.instruments.get(role)
        return UNSET_LIMITS.get(spec.model, {}).get(source.quantity) if spec else None


def _located(cause: str, spot: Spot) -> str:
    return f"{spot if isinstance(spot, str) else describe(spot)}: {cause}"


def applies_bias(old: Source | None, new: Source | None) -> bool:
    """Whether a change adds bias, as switching on at zero and ramping down do not."""
    return _driven(new) and _raised(old, new)


def _driven(source: Source | None) -> bool:
    return source is not None and source.level != 0


def _forced_voltage(source: Source | None) -> float:
    return source.level if source and source.quantity == "voltage" else 0.0


def _raised(old: Source | None, new: Source | None) -> bool:
    if new is None:
        return False
    return old is None or old.quantity != new.quantity or abs(new.level) > abs(old.level)
