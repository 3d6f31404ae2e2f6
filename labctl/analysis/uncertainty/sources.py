"""All that is known of a point's errors, by source, and what they do to a sweep's shared fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from labctl.analysis.band_fit import Covariance
from labctl.analysis.uncertainty import perturbations
from labctl.analysis.uncertainty.linear_fit import LinearFit, factor, inverse
from labctl.analysis.uncertainty.perturbations import (
    STEP,
    Perturbations,
    contacts,
    input_change,
    join,
    misread,
    stepped,
)
from labctl.analysis.uncertainty.trace import PARTS, trace_noise
from labctl.bench_uncertainty import BenchUncertainty, per_decibel
from labctl.deembed import Fixture
from labctl.noise.calibration_errors import vna_shifts
from labctl.noise.roughness import at_least, departures, table_errors
from labctl.noise.uncertainty import NoiseErrors
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.noise_trend import TYPICAL_SCATTER, carried
from labctl.twoport.residual_errors import loss_shifts
from labctl.twoport.waves import ca_to_coefficients, changes_of_ca

# Errors that are random, but much the same at every point under one calibration.
_OF_THE_CALIBRATION = ("calibration", "ripple", "tuner_repeatability")


@dataclass(frozen=True)
class SharedChanges:
    """Each source's 1σ changes of a sweep's shared unknowns, as (direction, unknown)."""

    common: Mapping[str, Real] = field(default_factory=dict)  # along each point's own directions
    random: Mapping[str, Real] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ErrorSources:
    """A measurement at the probe tips, with what is known of its errors."""

    fixture: Fixture
    dut: TwoPort
    temperature: float
    uncertainty: BenchUncertainty
    dummies: Perturbations | None
    noise: NoiseErrors | None  # None where the noise parameters came from a file
    switched: bool = False  # whether the RF switches have moved since the dummies
    cold: Mapping[str, Perturbations] = field(default_factory=dict)
    # For a fit over the band, `dut` has each frequency's noise without the physical bound. This is
    # what the bound adds to it.
    bound: Complex | None = None
    stated: Real | None = None  # as `Measurement.noise_sigma`

    @cached_property
    def device(self) -> TwoPort:
        """De-embedded, with each frequency's own noise."""
        return self.fixture.remove(self.dut, self.temperature)

    @cached_property
    def trace_noise(self) -> Real | None:
        return trace_noise(self.dut)

    @cached_property
    def local(self) -> Mapping[str, Complex] | None:
        """The noise's errors that are independent between frequencies. None if not known."""
        if self.noise:
            return self.noise.local
        if not self.dut.has_noise:
            return {}
        factors = table_errors(self.dut.noise_frequency, self.dut.ca)
        if self.stated is not None:
            factors = at_least(factors, self.dut.ca, self.stated)
        return None if factors is None else {"noise_scatter": factors}

    @property
    def across(self) -> Mapping[str, Complex]:
        """The noise's errors that all frequencies share, but that differ from point to point."""
        return self.noise.across if self.noise else {}

    @cached_property
    def presumed(self) -> Mapping[str, Complex]:
        """`local`, or where that is not known, a tuner system's typical scatter."""
        if self.local is not None:
            return self.local
        typical = np.nan_to_num(carried(self.dut.ca, np.diag(TYPICAL_SCATTER)))
        return {"noise_scatter": changes_of_ca(typical)}

    @cached_property
    def weighing(self) -> Complex | None:
        """The changes of the de-embedded noise by which a fit should weigh its rows."""
        dut, changes = self.dut, [*self.presumed.values(), *self.across.values()]
        if self.noise:  # a spur spoils a row although its powers agree with each other
            changes.append(departures(dut.noise_frequency, dut.ca)[None])
        return self.inside(np.concatenate(changes)) if dut.has_noise else None

    def within(self, part: TwoPort) -> "ErrorSources":
        """For a few of the frequencies, with the trace noise that all of them show."""
        errors = replace(self, dut=part)
        errors.__dict__["trace_noise"] = self.trace_noise
        return errors

    def inside(self, changes: Complex) -> Complex:
        """Changes of the noise at the probe tips, as those of the de-embedded noise."""
        ca = self.dut.ca + np.concatenate([np.zeros((1, *self.dut.ca.shape)), changes])
        bare = self.fixture.remove(replace(self.dut, ca=ca), self.temperature).ca
        return np.nan_to_num(bare[1:] - bare[0])

    def common(self) -> dict[str, Perturbations]:
        """The sources that are the same for every point of a sweep."""
        found = {name: replace(changes) for name, changes in self.cold.items()}
        if self.dummies:
            found["dummies"] = replace(self.dummies)
        fixture, dut, bench = self.fixture, self.dut, self.uncertainty
        residual = misread(fixture, dut, lambda read: vna_shifts(read.frequency, read.s, bench))
        if residual.count:
            found["vna_residual"] = self._with_noise(residual)
        if kelvin := bench.chuck_temperature:
            found["chuck_temperature"] = Perturbations(1, temperature=np.array([kelvin]))
        if ohms := bench.contact_resistance:
            found["contact_resistance"] = contacts(fixture, dut, ohms, self.temperature)
        for name, ca in self.noise.shared.items() if self.noise else ():
            changes = found.setdefault(name, Perturbations(len(ca)))
            changes.ca = np.nan_to_num(ca) + (0 if changes.ca is None else changes.ca)
        if bench.switch_repeatability:
            thrown = misread(fixture, dut, self._switch_shifts, of_dut=not self.switched)
            _add(found, "switch_repeatability", self._with_noise(thrown))
        return found

    @cached_property
    def covariance(self) -> Covariance:
        """Of the de-embedded noise, from all that does not depend on a circuit."""
        sources, count = self.every(None, SharedChanges(), 1), len(self.dut.noise_frequency)
        if dummies := perturbations.dummy_noise(self.fixture, 1):
            sources["dummies"] = join(dummies)
        local = [sources.pop(name) for name in ("trace_noise", "dummies") if name in sources]
        local += [Perturbations(len(ca), ca=ca) for ca in self.presumed.values()]
        scale = [sources.pop(name) for name in ("enr", "path_loss") if name in sources]
        rest = [*sources.values(), *(Perturbations(len(ca), ca=ca) for ca in self.across.values())]
        batch = join([Perturbations(1), *local, *scale, *rest])
        fixture, dut, kelvin = stepped(self.fixture, self.dut, self.temperature, batch, STEP)
        x = ca_to_coefficients(fixture.remove(dut, kelvin).ca).reshape(batch.count, -1)
        ends = np.cumsum([sum(changes.count for changes in group) for group in (local, scale)])
        each, level, others = (r.T @ r for r in np.split(np.nan_to_num(x[1:] - x[0]) / STEP, ends))
        return Covariance(each * np.kron(np.eye(count), np.ones((4, 4))) + others, level)

    def every(
        self, fit: LinearFit | None, shared: SharedChanges, repeats: int
    ) -> dict[str, Perturbations]:
        """All but the `local` ones and those `across`."""
        sigma = np.zeros((2, 2)) if self.trace_noise is None else self.trace_noise
        trace = perturbations.trace_changes(self.fixture, self.dut, sigma, fit, repeats)
        found = {"trace_noise": self._with_noise(trace)} | self.common()
        more = []
        if self.switched and self.uncertainty.switch_repeatability:
            thrown = Perturbations(2, np.nan_to_num(self._switch_shifts(self.dut)))
            more.append(("switch_repeatability", self._with_noise(thrown)))
        if fit:
            more.append((fit.doubt.source, Perturbations(len(fit.doubt.own), own=fit.doubt.own)))
        for name, rows in shared.common.items() if fit and fit.shared else ():
            if name in found and found[name].count == len(rows):
                found[name].shared = rows
            else:  # this point lacks the source, as one with no noise lacks the ENR
                more.append((name, Perturbations(len(rows), shared=rows)))
        if fit and fit.shared:
            more += [(n, Perturbations(len(r), shared=r)) for n, r in shared.random.items()]
        for name, changes in more:
            _add(found, name, changes)
        return found

    def _switch_shifts(self, read: TwoPort) -> Complex:
        return loss_shifts(read.s, per_decibel(self.uncertainty.switch_repeatability))

    def _with_noise(self, changes: Perturbations) -> Perturbations:
        """An error in S also moves the noise that is fitted to the powers."""
        if self.noise and changes.s is not None:
            changes.ca = np.nan_to_num(self.noise.respond(changes.s))
        return changes


def _add(sources: dict[str, Perturbations], name: str, changes: Perturbations) -> None:
    if changes.count:
        sources[name] = join([sources[name], changes]) if name in sources else changes


def shared_changes(points: Sequence[tuple[ErrorSources, LinearFit]]) -> SharedChanges:
    """From each point's part in the joint fit."""
    solve = inverse(factor(np.sum([fit.information for _, fit in points], axis=0)))
    solve = solve @ solve.T
    random: dict[str, Real] = {}
    common: dict[str, Real] = {}

    def add(name: str, pulls: Real, times: float = 1.0) -> None:
        rows = pulls @ solve
        random[name] = random.get(name, 0) + times * rows.T @ rows

    for errors, fit in points:
        fixture, dut = errors.fixture, errors.dut
        if (sigma := errors.trace_noise) is not None:
            add("trace_noise", perturbations.through_fixture(fit.pull, fixture, dut, sigma).T)
        # Each bias shows much the same misfit, so it does not average away over the sweep.
        add(fit.doubt.source, fit.doubt.pull, 1 if fit.uses_noise else len(points))
        noise = [(errors.presumed, "kfs"), (errors.across, "ks")] if fit.uses_noise else []
        for name, changes, each in (
            (*item, each) for found, each in noise for item in found.items()
        ):
            x, first = ca_to_coefficients(errors.inside(changes)), PARTS * len(dut.frequency)
            by_noise = fit.pull[:, first : first + x[0].size].reshape(fit.shared, -1, 4)
            pulls = np.einsum(f"kfp,sfp->{each}", x, by_noise).reshape(-1, fit.shared)
            add(name, pulls, len(points) if name in _OF_THE_CALIBRATION else 1)
        for name, moved in errors.common().items():
            inputs = input_change(fixture, dut, errors.temperature, moved, fit)
            rows, held = inputs @ (solve @ fit.pull).T, common.get(name, np.zeros((0, fit.shared)))
            # A point with noise has its calibration's directions too, which come first.
            count = max(len(rows), len(held))
            padded = [np.pad(r, ((count - len(r), 0), (0, 0))) for r in (rows, held)]
            common[name] = np.sum(padded, axis=0)
    add(points[0][1].doubt.source, np.sum([fit.doubt.common_pull for _, fit in points], axis=0))
    return SharedChanges(
        {name: rows for name, rows in common.items() if rows.any()},
        {name: factor(covariance) for name, covariance in random.items() if covariance.any()},
    )
