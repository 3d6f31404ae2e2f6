"""The two biased terminals of each kind of device, input first."""

from typing import NamedTuple


class Terminal(NamedTuple):
    name: str
    role: str  # the SMU of the bench that drives it
    voltage: str  # the names of its bias in results
    current: str


TERMINALS = {
    "mosfet": (
        Terminal("gate", "input_smu", "vgs", "ig"),
        Terminal("drain", "output_smu", "vds", "id"),
    ),
    "hbt": (
        Terminal("base", "input_smu", "vbe", "ib"),
        Terminal("collector", "output_smu", "vce", "ic"),
    ),
}
