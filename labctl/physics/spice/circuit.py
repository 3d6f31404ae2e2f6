"""The SPICE lines that join a card's device to the terminals."""

import re
from collections.abc import Callable, Sequence

from labctl.physics.spice.card import Card
from labctl.physics.spice.schema import SpiceFile
from labctl.sequence.document import Document


def words(circuit: str) -> list[str]:
    return re.findall(r"[^\s,()]+", re.sub(r"\{[^}]*\}|'[^']*'", "0", circuit.lower()))


def joined_up(
    file: SpiceFile, cards: Sequence[Card], document: Document, warn: Callable[[str], None]
) -> str:
    """The file's own lines, or else a call of the cards' only subcircuit."""
    kind = file.kind
    control, output = (terminal.name for terminal in kind.terminals)
    common = kind.netlist.pins[-1]
    nodes = [control, output, common, *(terminal.name for terminal in kind.auxiliary)]
    if circuit := file.circuit:
        known = f"the terminals are {', '.join(nodes)}"
        for node in (control, output):
            if node not in words(circuit):
                cause = f"nothing is joined to the node {node}; {known}"
                raise document.error(("circuit",), cause)
        for node in _loose(circuit):
            if node not in (*nodes, "0", "gnd"):
                warn(f"the circuit's node '{node}' is joined to nothing else; {known}")
        return circuit
    found = {name: pins for card in cards for name, pins in card.subcircuits().items()}
    for name, pins in found.items() if len(found) == 1 else ():
        named = [pin.lower() for pin in pins]
        if {control, output, common} <= set(named) <= set(nodes):
            return f"xlabctl {' '.join(named)} {name}"
    like = (
        f"X1 {output} {control} {common} {next(iter(found))}"
        if found
        else f"Q1 {output} {control} {common} npn"
        if kind.is_bipolar
        else f"M1 {output} {control} {common} {common} nch L=0.18u W=60u"
    )
    raise document.error(("circuit",), f"say how the device is joined up, as in '{like}'")


def _loose(circuit: str) -> list[str]:
    """The nodes of transistors, subcircuits and passive parts that are named only once."""
    nodes = []
    for line in re.findall(r"(?im)^\s*[mqxrcl].*", circuit):
        # Before the first name=value, the last word is the model or the value.
        nodes += words(re.split(r"\w+\s*=", line)[0])[1:-1]
    return [node for node in nodes if words(circuit).count(node) == 1]
