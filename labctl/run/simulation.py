"""The simulated twin of a bench, for dry runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.errors import InputError, RunError, suggest
from labctl.records import TYPICAL_PROBE_GAIN
from labctl.run.stand_in import stand_in
from labctl.sequence.actions import Dummy
from labctl.sequence.bench import Bench
from labctl.sequence.bench_schema import FIXTURES, Uncertainty
from labctl.sequence.plan import Plan
from labctl.twoport.parameters import db

if TYPE_CHECKING:
    from labctl_sim import SimulatedBench, WaferMap
    from labctl_sim.remote import RemoteBench

# What the simulated VNA can be calibrated for, and how it is when the sequence does not say.
VNA_RANGE = (10e6, 67e9)
DEFAULT_GRID = tuple(np.arange(1, 81) * 0.5e9)


@dataclass(frozen=True)
class DryRun:
    """The settings of a rehearsal on the simulator."""

    seed: int = 0
    time_scale: float = 0.0
    stream: int = 0  # above 0 for a resumed run, which gets new scatter and no faults
    matched: bool = True  # False for a run that began on the reference device, whatever its own

    def __post_init__(self) -> None:
        if self.seed < 0 or not 0 <= self.time_scale < float("inf"):
            raise InputError("the seed and the time scale must be zero or more")


def simulate(bench: Bench, plan: Plan | None, dry: DryRun) -> "SimulatedBench":
    """A bench wired as the file says, and as true to it as the file says it is."""
    from labctl_sim import MODELS, Fault, InstrumentSpec, Setup, SimulatedBench

    for role, binding in bench.roles.items():
        if binding.driver not in MODELS:
            cause = f"this driver has no simulated twin; {suggest(binding.driver, MODELS)}"
            raise bench.document.error((role, "driver"), cause)
    file = bench.file
    instruments = {
        role: InstrumentSpec(b.driver, b.address, b.options) for role, b in bench.roles.items()
    }
    try:
        setup = Setup(
            instruments,
            seed=dry.seed,
            time_scale=dry.time_scale,
            imperfections=file.simulation.imperfections,
            lead_resistance={role: b.resistance for role, b in bench.roles.items() if b.resistance},
            vna_frequencies=file.simulation.vna_frequencies or _vna_grid(plan),
            scatter_stream=dry.stream,
            vna_corrected=file.vna_correction is None,
            left_over=file.simulation.left_over,
            rf_tolerance=plan.sequence.limits.vna_power if plan else 0.0,
            compensating_prober=bool(file.prober and file.prober.compensates_temperature),
            wafer=_wafer(bench, plan),
            fixture=file.simulation.fixture or _fixture(plan),
            **_true_values(bench, dry.seed),
            **(
                stand_in(plan, bench, dry.matched).setup
                if plan
                else {"elements": file.simulation.elements}
            ),
        )
        twin = SimulatedBench(setup)
        for fault in file.simulation.faults if dry.stream == 0 else ():
            twin.inject(Fault(**fault.model_dump(exclude_none=True)))
        return twin
    except ValueError as error:
        raise bench.document.error(("simulation",), str(error)) from None


def _true_values(bench: Bench, seed: int) -> dict[str, Any]:
    """They miss the stated ones by the flaws, and by a draw from the uncertainties that are stated.

    A typical uncertainty is no statement about this bench, and gives no error.
    """
    from labctl_sim import Flaws, Setup

    file, data, perfect = bench.file, bench.data, not bench.file.simulation.imperfections
    sigma, flaws = (
        Uncertainty.model_validate({}) if perfect else file.uncertainty,
        file.simulation.flaws,
    )
    own = dict(flaws)
    more = {
        n: own.pop(n) * (not perfect) for n in ("path_loss", "source_temperature", "probe_warming")
    }
    names = ("enr", "path_loss", "room_temperature", "chuck_temperature", *list(more)[1:])
    draws = np.random.default_rng([seed, 1]).standard_normal(len(names))
    off = {
        n: getattr(sigma, n) * float(z) + more.get(n, 0) for n, z in zip(names, draws, strict=True)
    }

    def moved(table: Any, by: float) -> list[tuple[float, float]]:
        return [(f, max(db + by, 0.0)) for f, db in table]

    room = file.room_temperature or Setup.room_temperature
    source = (file.noise_source and file.noise_source.temperature) or room
    own["switch_repeatability"] = own["switch_repeatability"] or sigma.switch_repeatability
    own |= {name: getattr(sigma, name) for name in ("contact_resistance", "ripple", "vna_ripple")}
    warming = file.probes.warming + off["probe_warming"]
    probe = ((1e9, -db(np.array(TYPICAL_PROBE_GAIN)) if warming else 0.0),)
    return {
        "room_temperature": room + off["room_temperature"],
        "chuck_temperature": (file.chuck_temperature or Setup.chuck_temperature)
        + off["chuck_temperature"],
        "enr_db": moved(data.enr.pairs if data.enr else Setup.enr_db, off["enr"]),
        "input_loss_db": moved(
            data.path_loss.pairs if data.path_loss else Setup.input_loss_db, off["path_loss"]
        ),
        "source_warming": source - room + off["source_temperature"],
        "probe_loss_db": file.probes.loss.pairs if file.probes.loss else probe,
        "probe_warming": warming,
        "vna_residual": (sigma.directivity, sigma.source_match, sigma.tracking),
        "tuner_repeatability": own.pop("tuner_repeatability") or sigma.tuner_repeatability,
        "flaws": Flaws(**own),
    }


def served(bench: Bench) -> "RemoteBench":
    """The clock and the operator of a bench that `labctl simulate serve` offers."""
    from labctl_sim.remote import RemoteBench

    try:
        return RemoteBench(str(bench.file.simulation.server))
    except ValueError as error:
        raise bench.document.error(("simulation", "server"), str(error)) from None
    except OSError as error:
        raise RunError(f"the simulated bench is not being served: {error}") from None


def _fixture(plan: Plan | None) -> str:
    """The one that the sequence's dummies and method are made for."""
    if plan is None:
        return "open-short"
    if plan.settings.method in FIXTURES[1:]:
        return plan.settings.method
    thrus = any(isinstance(a, Dummy) and "thru" in a.place.structure for a in plan.actions)
    return "cascade" if thrus else "open-short"


def _wafer(bench: Bench, plan: Plan | None) -> "WaferMap | None":
    from labctl_sim import Subsite, WaferMap

    if plan is None or plan.sequence.wafer is None:
        return None
    wafer, common = plan.sequence.wafer, plan.sequence.device.dimensions()
    subsites: dict[int, Any] = {}
    for number, (structure, device) in wafer.structures().items():
        geometry: dict[str, Any] = common | device.dimensions() if device else {}
        subsites[number] = Subsite(structure, **geometry)
    return WaferMap(
        wafer.dies, subsites, bench.file.simulation.dead, bench.file.simulation.bad_contact
    )


def _vna_grid(plan: Plan | None) -> tuple[float, ...]:
    """The stimulus that the bench's owner would calibrate for this sequence."""
    if plan is None:
        return DEFAULT_GRID
    wanted = set(plan.sequence.s.frequencies or DEFAULT_GRID)
    wanted |= set(plan.sequence.noise.frequencies if plan.sequence.noise else ())
    return tuple(sorted(f for f in wanted if VNA_RANGE[0] <= f <= VNA_RANGE[1])) or DEFAULT_GRID
