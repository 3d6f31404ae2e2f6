"""Running ngspice: a circuit's DC currents, S and noise at a list of biases.

Y comes from two AC runs, and the correlation matrix from four plain noise runs, since the noise of
ngspice's `sp` analysis disagrees with them for compact models.
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.devices import DeviceKind
from labctl.errors import InputError
from labctl.physics.spice.card import BOM, Assignment, Card
from labctl.twoport.convert import s_to_y, y_to_s
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.grid import on_grid
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort
from labctl.units import ZERO_CELSIUS

_HOW = (
    "this needs the program ngspice on the PATH. On Debian or Ubuntu run `apt install ngspice`; "
    "with conda, `conda install -c conda-forge ngspice`; or get it from its makers' site"
)
_DIALECTS = {"hspice": "hsa", "pspice": "psa", "ltspice": "ltpsa"}
# Voltage sources short the ports. Noiseless controlled sources turn their currents into the
# voltages i1, i2, i1 + i2 and i1 + jω·_LAG·i2, whose four densities give the correlation matrix.
_LAG = 1e-12
_BENCH = f"""
.options reltol=1e-6 vntol=1e-8 abstol=1e-13
vlabctl0 {{0}} 0 dc 0 ac 1
vlabctl1 {{1}} 0 dc 0 ac 0
vlabctl2 {{2}} 0 dc 0
vlabctl3 {{3}} 0 dc 0
hlabctl0 labctl0 0 vlabctl0 1
hlabctl1 labctl1 0 vlabctl1 1
hlabctl2 labctl2 labctl0 vlabctl1 1
flabctl 0 labctl4 vlabctl1 1
llabctl labctl4 0 {_LAG}
elabctl labctl3 labctl0 labctl4 0 1
"""
_CAUSE = re.compile(
    r"error|fatal|unknown|could not|can't|cannot|undefined|singular|no such|netlist line", re.I
)
_OF_BENCH = re.compile(r"(?<![/\\\w])[vhfle]?labctl\d?(?![/\\\w-])")  # and not part of a path
_IGNORED = re.compile(r"unrecognized parameter \((\S+)\)")
_LINES_SHOWN = 8


class Wanted(NamedTuple):
    """One bias, with what to find there."""

    volts: tuple[float, ...]  # by terminal
    temperature: float
    frequency: Real
    noise_frequency: Real

    @property
    def between(self) -> Real:
        """The noise's frequencies that S lacks. The noise parameters need the exact Y there too."""
        noisy = self.noise_frequency
        return noisy[~on_grid(self.frequency, noisy)] if len(noisy) else noisy


class Found(NamedTuple):
    """The currents into the terminals, and the two-port if any frequency was wanted."""

    currents: Real
    network: TwoPort | None


def program() -> str:
    if found := shutil.which("ngspice_con") or shutil.which("ngspice"):  # the first is Windows'
        return found
    raise InputError(_HOW)


@dataclass(frozen=True)
class Deck:
    """The cards, and the lines that put a device between the nodes that its terminals name."""

    kind: DeviceKind
    cards: Sequence[Card]
    circuit: str
    dialect: str
    warn: Callable[[str], None]

    def run(
        self, points: Sequence[Wanted], values: Mapping[tuple[Card, Assignment], float]
    ) -> list[Found | None]:
        """None where ngspice finds no solution. Raises InputError if it finds none anywhere."""
        with tempfile.TemporaryDirectory(prefix="labctl-") as name:
            folder = Path(name)
            lines = ["labctl", *self._included(folder, values), self.circuit, self._bench()]
            lines += [".control", "set numdgt=15", "set appendwrite", "set num_threads=1"]
            lines += [line for k, point in enumerate(points) for line in _commands(k, point)]
            text = "\n".join([*lines, "quit", ".endc", ".end", ""])
            (folder / "deck.cir").write_text(text, encoding="utf-8")
            dialect = (
                ["-D", f"ngbehavior={_DIALECTS[self.dialect]}"] if self.dialect in _DIALECTS else []
            )
            said = subprocess.run(
                [program(), "-n", "-b", *dialect, "deck.cir"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            ).stdout
            found = [_read(folder, k, point) for k, point in enumerate(points)]
        if not any(found):
            raise InputError(f"ngspice cannot run this model. It says:\n{_complaint(said)}")
        if ignored := dict.fromkeys(_IGNORED.findall(said)):
            self.warn(f"ngspice ignores the card's {', '.join(ignored)}")
        return found

    def _bench(self) -> str:
        third = [terminal.name for terminal in self.kind.auxiliary] or ["labctl5"]
        ports = (terminal.name for terminal in self.kind.terminals)
        return _BENCH.format(*ports, third[0], self.kind.netlist.pins[-1])

    def _included(
        self, folder: Path, values: Mapping[tuple[Card, Assignment], float]
    ) -> Iterator[str]:
        for k, card in enumerate(self.cards):
            path = card.path
            own = {place: x for (which, place), x in values.items() if which.path == path}
            # ngspice takes no byte-order mark, and its `.lib` no space in a name.
            if own or card.text.startswith(BOM) or (card.section and " " in str(path)):
                path = Path(f"card{k}.lib")
                (folder / path).write_bytes(card.edited(own, folder / path))
            yield card.statement(path)


def _sweeps(frequency: Real) -> list[str]:
    """ngspice takes only even steps, and gives one frequency for a count of two."""
    f = frequency
    if len(f) > 2 and np.allclose(f, np.linspace(f[0], f[-1], len(f)), rtol=1e-9, atol=0):
        return [f"lin {len(f)} {f[0]:.17g} {f[-1]:.17g}"]
    return [f"lin 1 {x:.17g} {x:.17g}" for x in f]


def _commands(k: int, point: Wanted) -> Iterator[str]:
    """Each analysis clears the results before it, so that one which fails writes nothing."""
    yield f"option temp={point.temperature - ZERO_CELSIUS:.9f}"
    for source, volts in enumerate((*point.volts, 0.0)[:3]):
        yield f"alter vlabctl{source} dc={volts:.17g}"
    yield from ("destroy all", "op", f"wrdata {k}.dc i(vlabctl0) i(vlabctl1) i(vlabctl2)")
    for port in (1, 0):
        yield from (f"alter @vlabctl{port}[acmag]=1", f"alter @vlabctl{1 - port}[acmag]=0")
        for sweep in (*_sweeps(point.frequency), *_sweeps(point.between)):
            yield from ("destroy all", f"ac {sweep}", f"wrdata {k}.y{port} i(vlabctl0) i(vlabctl1)")
    for output in range(4):
        for sweep in _sweeps(point.noise_frequency):
            yield from ("destroy all", f"noise v(labctl{output}) vlabctl0 {sweep}")
            # A run over several frequencies ends in a second plot, of the integrated noise.
            yield from ["setplot previous"] * (not sweep.startswith("lin 1 "))
            yield f"wrdata {k}.n{output} onoise_spectrum"


def _read(folder: Path, k: int, point: Wanted) -> Found | None:
    def table(suffix: str, count: int) -> Real:
        rows = np.loadtxt(folder / f"{k}.{suffix}", ndmin=2)
        if len(rows) != count or not np.isfinite(rows).all():
            raise ValueError("an analysis failed")
        return rows

    f, noisy = np.r_[point.frequency, point.between], point.noise_frequency
    try:
        currents = -table("dc", 1)[0, 1::2]
        if not len(f):
            return Found(currents, None)
        columns = (table(f"y{port}", len(f)) for port in (0, 1))
        y = np.stack([-own[:, 1::3] - 1j * own[:, 2::3] for own in columns], axis=-1)
        f, y = np.sort(f), y[np.argsort(f)]
        network = TwoPort(f, y_to_s(y))
        if not len(noisy):
            return Found(currents, network)
        cy = _correlation(noisy, *(table(f"n{n}", len(noisy))[:, 1] ** 2 for n in range(4)))
    except (OSError, ValueError):
        return None
    return Found(currents, TwoPort(f, network.s, noisy, cy_to_ca(cy, s_to_y(network.s_at(noisy)))))


def _correlation(frequency: Real, first: Real, second: Real, summed: Real, lagged: Real) -> Complex:
    turn = 2 * np.pi * frequency * _LAG
    cross = (summed - first - second) / 2 + 1j * (lagged - first - turn**2 * second) / (2 * turn)
    return pack(first, cross, cross.conj(), second)


def _complaint(said: str) -> str:
    """From ngspice's first complaint on, which has the line at fault."""
    lines = [line.strip() for line in said.splitlines() if line.strip()]
    first = next((i for i, line in enumerate(lines) if _CAUSE.search(line)), 0)
    shown = [line for line in dict.fromkeys(lines[first:]) if not _OF_BENCH.search(line)]
    return "\n".join(f"  {line}" for line in shown[:_LINES_SHOWN])
