"""What a simulation gives, so that it can be stored as an ordinary run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from labctl.devices import kinds
from labctl.store.layout import Table
from labctl.twoport.correlation import correlation_coefficient
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort


@dataclass(frozen=True, eq=False)
class Solved:
    """A simulated bias point. One that did not converge has its bias, a flag, and nothing else."""

    bias: Mapping[str, float]  # vgs, vds, id or vbe, vce, ib, ic; and its geometry
    frequency: Real | None = None
    y: Complex | None = None  # (frequency, 2, 2): input and output against the common terminal
    cy: Complex | None = None  # one-sided correlation of the same two currents
    values: Mapping[str, float] = field(default_factory=dict)  # further columns of points.csv
    noise: Mapping[str, Real] = field(default_factory=dict)  # and of noise.csv
    tables: Mapping[str, Table] = field(default_factory=dict)  # each exported as <name>.csv
    flags: tuple[str, ...] = ()
    network: TwoPort | None = (
        None  # in place of `y` and `cy`, where S and noise have their own grids
    )
    temperature: float | None = None  # where it is not the model's


def source_columns(kind: str, cy: Complex) -> dict[str, Real]:
    """Two noise currents and their correlation, under the names that this kind gives them."""
    c = correlation_coefficient(cy)
    sources = {name: cy[..., port, port].real for port, name in enumerate(kinds()[kind].sources)}
    return sources | {"c_real": c.real, "c_imag": c.imag}


def terminal_columns(kind: str, cy: Complex) -> dict[str, Real]:
    """The same of a whole device, whose resistances are part of it."""
    return {f"{name}_terminal": column for name, column in source_columns(kind, cy).items()}


class Model(Protocol):
    """A checked model file, which can be solved point by point."""

    kind: str  # "mosfet" or "hbt"
    temperature: float
    points: int  # the most that `solve` will give
    units: Mapping[str, str]  # of every column that it adds

    def solve(self, done: Sequence[Mapping[str, float]]) -> Iterator[Solved]:
        """The points that follow those `done`, of which it is given the bias and values."""
