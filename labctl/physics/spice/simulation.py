"""A card at each of its biases, tuned first if the model file asks for that."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from labctl.analysis.second_pass import spaced
from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.errors import InputError, first_few, suggest
from labctl.physics.model import Solved
from labctl.physics.spice import fit, ngspice
from labctl.physics.spice.card import Assignment, Card, number
from labctl.physics.spice.circuit import joined_up, words
from labctl.physics.spice.measured import Measured, read_measured
from labctl.physics.spice.ngspice import Deck, Found, Wanted
from labctl.physics.spice.schema import SpiceFile
from labctl.results import agreement
from labctl.results.agreement import Sample
from labctl.sequence.document import Document
from labctl.twoport.grid import covered
from labctl.twoport.network import TwoPort

_AT_ONCE = 16  # biases in one run of ngspice
_MOST_POINTS = 100_000
_FIT_POINTS, _FIT_DC_POINTS, _FIT_FREQUENCIES = 24, 200, 100  # the most that a fit takes
_COPIED = ("length", "finger_width", "fingers")
_NONE = np.empty(0)


class SpiceModel:
    """The `Model` that runs a card in ngspice. `values` take the place of the card's own."""

    def __init__(self, document: Document, warn: Callable[[str], None]) -> None:
        self._document, self.file = document, document.validate(SpiceFile)
        file, self._kind, said = self.file, self.file.kind, set[str]()
        ngspice.program()

        def once(text: str) -> None:
            if text not in said:
                said.add(text)
                warn(text)

        self.cards = [Card.read(document.folder / own.file, own.section) for own in file.card]
        for trap in itertools.chain(*(card.traps() for card in self.cards)):
            warn(trap)
        circuit = joined_up(file, self.cards, document, warn)
        self._deck = Deck(self._kind, self.cards, circuit, file.dialect, once)
        self._places: dict[str, tuple[Card, Assignment]] = {}
        for name in file.fit:
            self._places[name] = self._place(name)
        self.inputs = [card.path for card in self.cards]
        self.measured: Measured | None = None
        if file.like:
            self.inputs.append(document.folder / file.like)
            self.measured = read_measured(self.inputs[-1], self._kind, warn)
        samples = self.measured.samples if self.measured else self._stated()
        self._samples, self._wanted = samples, [self._wanted_at(sample) for sample in samples]
        for k, third in enumerate(self._kind.auxiliary, 2):
            if any(any(w.volts[k:]) for w in self._wanted) and third.name not in words(circuit):
                cause = (
                    f"{third.voltage} is not 0 V, but nothing is joined to the node {third.name}"
                )
                raise document.error(("circuit",), cause)
        self.kind, self.temperature, self.points = file.device, DEFAULT_TEMPERATURE, len(samples)
        self.units: Mapping[str, str] = {}
        self.values: dict[str, float] = {}

    def check(self) -> None:
        """Raises InputError with ngspice's own words if it cannot run the card."""
        with_s = [wanted for wanted in self._wanted if len(wanted.frequency)]
        self._deck.run(spaced(with_s or self._wanted, 3), {})

    def solve(self, done: Sequence[Mapping[str, float]]) -> Iterator[Solved]:
        for start in range(len(done), self.points, _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            found = self._run(self._wanted[part], self.values)
            for sample, wanted, own in zip(
                self._samples[part], self._wanted[part], found, strict=True
            ):
                own = own or self._alone(wanted)
                bias = {n: x for n in _COPIED if (x := sample.values.get(n, 0)) > 0}
                yield Solved(
                    bias | self._bias(wanted, own),
                    network=own and own.network,
                    temperature=wanted.temperature,
                    flags=() if own else ("not_converged",),
                )

    def tune(self, say: Callable[[str], None]) -> list[fit.Tuned]:
        """Fit the parameters that the file names, and keep their values."""
        assert self.measured is not None
        with_s = spaced([s for s in self._samples if s.network], _FIT_POINTS)
        samples = [
            *map(_thinned, with_s),
            *spaced([s for s in self._samples if not s.network], _FIT_DC_POINTS),
        ]
        wanted = [self._wanted_at(sample, own_noise_only=True) for sample in samples]

        def departures(values: Sequence[float]) -> fit.Departures | None:
            found = self._run(wanted, dict(zip(self._places, values, strict=True)))
            if not all(found):
                return None
            models = (
                Sample(self._bias(w, own), own and own.network)
                for w, own in zip(wanted, found, strict=True)
            )
            return agreement.departures(list(zip(samples, models, strict=True)), self._kind)

        ranges = {name: fit.Range(*bounds) for name, bounds in self.file.fit.items()}
        start = [number(place.written) or 0.0 for _, place in self._places.values()]
        tuned = fit.tune(ranges, start, departures, self.measured.of_bench, say)
        self.values = {own.parameter: own.value for own in tuned}
        return tuned

    def tuned_cards(self, out: Path) -> dict[Path, Card]:
        """Where each file with a tuned parameter is written, beside the run file."""
        cards = list({card.path: card for card, _ in self._places.values()}.values())
        clash = len({card.path.name.lower() for card in cards}) < len(cards)
        return {
            out.with_name(f"{out.stem}_{f'{k}_' * clash}{card.path.name}"): card
            for k, card in enumerate(cards, 1)
        }

    def tuned_text(self, card: Card, path: Path) -> bytes:
        values = {place: x for (own, place), x in self._at(self.values) if own.path == card.path}
        return card.edited(values, path)

    def _at(self, values: Mapping[str, float]) -> list[tuple[tuple[Card, Assignment], float]]:
        return [(self._places[name], x) for name, x in values.items()]

    def _run(self, wanted: Sequence[Wanted], values: Mapping[str, float]) -> list[Found | None]:
        try:
            return self._deck.run(wanted, dict(self._at(values)))
        except InputError:  # the card itself has been checked, so these biases are at fault
            return [None] * len(wanted)

    def _alone(self, wanted: Wanted) -> Found | None:
        """A bias that failed among others, since ngspice may have stopped at an earlier one."""
        try:
            return self._deck.run([wanted], dict(self._at(self.values)))[0]
        except InputError as error:
            self._deck.warn(f"at some biases, {error}")
            return None

    def _bias(self, wanted: Wanted, found: Found | None) -> dict[str, float]:
        bias = {}
        for k, (terminal, volts) in enumerate(
            zip(self._kind.every_terminal, wanted.volts, strict=False)
        ):
            bias[terminal.voltage] = volts
            bias |= {terminal.current: float(found.currents[k])} if found else {}
        return bias

    def _stated(self) -> list[Sample]:
        """Every combination of the levels. The first that the file names changes most slowly."""
        file = self.file
        if np.prod([float(len(levels)) for levels in file.bias.values()]) > _MOST_POINTS:
            raise self._document.error(("bias",), f"this gives more than {_MOST_POINTS:,} points")
        f, noisy = np.array(file.frequencies), np.array(file.noise_frequencies or file.frequencies)
        blank = (
            TwoPort(
                f, np.zeros((len(f), 2, 2), complex), noisy, np.zeros((len(noisy), 2, 2), complex)
            )
            if len(f)
            else None
        )
        rows = itertools.product(*file.bias.values())
        return [Sample(dict(zip(file.bias, row, strict=True)), blank) for row in rows]

    def _wanted_at(self, sample: Sample, own_noise_only: bool = False) -> Wanted:
        """A point with S but no noise gets the model's noise at a few of its frequencies."""
        values, network = sample
        volts = [
            x for t in self._kind.every_terminal if np.isfinite(x := values.get(t.voltage, np.nan))
        ]
        kelvin = self.file.temperature or values.get("temperature", DEFAULT_TEMPERATURE)
        f = network.frequency[network.frequency > 0] if network else _NONE
        noisy = network.noise_frequency[covered(f, network.noise_frequency)] if network else _NONE
        if not (len(noisy) or own_noise_only):
            noisy = np.array(spaced(f.tolist(), 5))
        return Wanted(tuple(volts), float(np.nan_to_num(kelvin, nan=DEFAULT_TEMPERATURE)), f, noisy)

    def _place(self, name: str) -> tuple[Card, Assignment]:
        """Where a parameter, or `model.parameter`, has its value."""

        def refuse(cause: str) -> InputError:
            return self._document.error(("fit", name), cause)

        owner, _, plain = name.rpartition(".")
        every = [(card, own) for card in self.cards for own in card.assignments]
        found = [
            (card, own) for card, own in every if own.name == plain and owner in ("", own.owner)
        ]
        if not found:
            hint = (
                suggest(plain, {own.name for _, own in every}) if len(every) > 0 else "it has none"
            )
            raise refuse(f"the card's own file gives it no value to start from; {hint[:200]}")
        if len(found) > 1:
            lines = first_few([f"{own.owner} on line {own.line}" for _, own in found])
            raise refuse(f"it is set more than once: {lines}. Write it as MODEL.{plain}")
        (card, own), (low, high) = found[0], self.file.fit[name]
        if any((card.path, own) == (c.path, place) for c, place in self._places.values()):
            raise refuse("another name in 'fit' means the same parameter")
        if (value := number(own.written)) is None:
            raise refuse(
                f"it is {own.written} on line {own.line}; name a parameter that is a number"
            )
        if not low <= value <= high:
            raise refuse(f"the card's value, {value:g}, is not within these bounds")
        return card, own


def _thinned(sample: Sample) -> Sample:
    network = sample.network
    assert network is not None
    rows = np.flatnonzero(network.frequency > 0)
    rows = rows[:: -(-len(rows) // _FIT_FREQUENCIES)]
    thin = TwoPort(network.frequency[rows], network.s[rows], network.noise_frequency, network.ca)
    return Sample(sample.values, thin)
