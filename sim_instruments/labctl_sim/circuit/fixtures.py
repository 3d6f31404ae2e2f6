"""What lies between the probe tips, nodes "in" and "out", and a transistor: pads, then feeds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from labctl_sim.circuit.nodal import GROUND, Netlist

PORTS = ("in", "out")
PAD = ("cpad", "rsi", "csi")


class Fixture(ABC):
    dummies: tuple[str, ...]
    values: Mapping[str, float]
    resistances: tuple[float, float, float]  # at DC: input, output and common

    @abstractmethod
    def pads(self, net: Netlist) -> None: ...

    @abstractmethod
    def feed(self, net: Netlist, port: int, start: str, end: str) -> None:
        """The lead or line of port 0 or 1, in the direction of the signal."""

    def common(self, net: Netlist) -> str:
        """The node for the source or emitter."""
        return GROUND


class OpenShort(Fixture):
    """Coupled pads, then lumped leads at all three terminals."""

    dummies = ("open", "short")

    def __init__(self) -> None:
        self.values = v = {
            "cpad_in": 60e-15,
            "rsi_in": 250.0,
            "csi_in": 25e-15,
            "cpad_out": 55e-15,
            "rsi_out": 280.0,
            "csi_out": 25e-15,
            "c_coupling": 1.5e-15,
            "r_in": 1.6,
            "l_in": 42e-12,
            "r_out": 1.9,
            "l_out": 38e-12,
            "r_common": 0.3,
            "l_common": 6e-12,
        }
        self.resistances = (v["r_in"], v["r_out"], v["r_common"])

    def pads(self, net: Netlist) -> None:
        for pad in PORTS:
            _on_silicon(net, pad, pad, [self.values[f"{x}_{pad}"] for x in PAD])
        net.capacitor(*PORTS, self.values["c_coupling"])

    def feed(self, net: Netlist, port: int, start: str, end: str) -> None:
        net.resistor(start, end, self.values[f"r_{PORTS[port]}"], self.values[f"l_{PORTS[port]}"])

    def common(self, net: Netlist) -> str:
        net.resistor("common", GROUND, self.values["r_common"], self.values["l_common"])
        return "common"


class Cascade(Fixture):
    """Long lines, as ladders whose sections each have a substrate under them."""

    dummies = ("open", "thru1", "thru2")

    def __init__(self) -> None:
        self.values = v = {
            "cpad": 60e-15,
            "rsi": 250.0,
            "csi": 25e-15,
            "sections_in": 8,
            "sections_out": 5,
            "r_section": 0.35,
            "l_section": 9e-12,
            "cox_section": 4e-15,
            "rsi_section": 3000.0,
            "csi_section": 2e-15,
        }
        self.resistances = (
            v["sections_in"] * v["r_section"],
            v["sections_out"] * v["r_section"],
            0.0,
        )

    def pads(self, net: Netlist) -> None:
        for pad in PORTS:
            _on_silicon(net, pad, pad, [self.values[name] for name in PAD])

    def feed(self, net: Netlist, port: int, start: str, end: str) -> None:
        v, name = self.values, PORTS[port]
        joints = [f"{name} {n}" for n in range(1, int(v[f"sections_{name}"]))]
        for a, b in zip([start, *joints], [*joints, end], strict=True):
            net.resistor(a, b, v["r_section"], v["l_section"])
            shunt = [v[f"{x}_section"] for x in ("cox", "rsi", "csi")]
            _on_silicon(net, b, f"the line to {b}", shunt)


class PadAndLine(Fixture):
    """After Guo et al.: large pads on an RC or RLC substrate, and short lines."""

    def __init__(self, dummies: tuple[str, ...], **pad: float) -> None:
        self.dummies = dummies
        self.values = v = {**pad, "rtml": 0.8, "ltml": 30e-12}
        self.resistances = (v["rtml"], v["rtml"], 0.0)

    def feed(self, net: Netlist, port: int, start: str, end: str) -> None:
        net.resistor(start, end, self.values["rtml"], self.values["ltml"])

    def pads(self, net: Netlist) -> None:
        v = self.values
        for pad in PORTS:
            net.capacitor(pad, f"under {pad}", v["cpad"])
            net.capacitor(f"under {pad}", GROUND, v["cp"])
            net.capacitor(f"under {pad}", f"deep under {pad}", v["csi"])
            net.resistor(f"deep under {pad}", GROUND, v["rsi"], v.get("lsi", 0.0))


def _on_silicon(net: Netlist, node: str, name: str, values: Sequence[float]) -> None:
    """An oxide capacitance on a substrate of resistance and capacitance in parallel."""
    under, (oxide, resistance, capacitance) = f"under {name}", values
    net.capacitor(node, under, oxide)
    net.resistor(under, GROUND, resistance)
    net.capacitor(under, GROUND, capacitance)


FIXTURES: Mapping[str, Fixture] = {
    "open-short": OpenShort(),
    "cascade": Cascade(),
    "transmission-line": PadAndLine(
        ("open", "short", "thru1", "thru2"), cpad=400e-15, cp=60e-15, csi=300e-15, rsi=150.0
    ),
    "lossy-substrate": PadAndLine(
        ("open", "short"), cpad=170e-15, cp=70e-15, csi=200e-15, lsi=400e-12, rsi=230.0
    ),
}
