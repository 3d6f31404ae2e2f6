"""The simulated twin of a bench, for dry runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.errors import InputError, suggest
from labctl.sequence.bench import Bench
from labctl.sequence.plan import Plan

if TYPE_CHECKING:
    from labctl_sim import SimulatedBench

# What the simulated VNA can be calibrated for, and how it is when the sequence does not say.
VNA_RANGE = (10e6, 67e9)
DEFAULT_GRID = tuple(np.arange(1, 81) * 0.5e9)


@dataclass(frozen=True)
class DryRun:
    seed: int = 0
    time_scale: float = 0.0

    def __post_init__(self) -> None:
        if self.seed < 0 or not 0 <= self.time_scale < float("inf"):
            raise InputError("the seed and the time scale must be zero or more")


def simulate(bench: Bench, plan: Plan | None, dry: DryRun) -> "SimulatedBench":
    """A bench wired as the file says, and of which all that the file states is true."""
    from labctl_sim import MODELS, InstrumentSpec, Setup, SimulatedBench

    for role, binding in bench.roles.items():
        if binding.driver not in MODELS:
            cause = f"this driver has no simulated twin; {suggest(binding.driver, MODELS)}"
            raise bench.document.error((role, "driver"), cause)
    file = bench.file
    stated: dict[str, Any] = {
        "room_temperature": file.room_temperature,
        "chuck_temperature": file.chuck_temperature,
        "enr_db": file.noise_source and file.noise_source.enr.pairs,
        "input_loss_db": file.noise_source and file.noise_source.path_loss.pairs,
    }
    try:
        setup = Setup(
            {
                role: InstrumentSpec(b.driver, b.address, b.options)
                for role, b in bench.roles.items()
            },
            seed=dry.seed,
            time_scale=dry.time_scale,
            imperfections=file.simulation.imperfections,
            lead_resistance={role: b.resistance for role, b in bench.roles.items() if b.resistance},
            vna_frequencies=file.simulation.vna_frequencies or _vna_grid(plan),
            elements=file.simulation.elements,
            **{name: value for name, value in stated.items() if value is not None},
        )
        return SimulatedBench(setup)
    except ValueError as error:
        raise bench.document.error(("simulation",), str(error)) from None


def _vna_grid(plan: Plan | None) -> tuple[float, ...]:
    """The stimulus that the bench's owner would calibrate for this sequence."""
    if plan is None:
        return DEFAULT_GRID
    wanted = set(plan.sequence.s.frequencies or DEFAULT_GRID)
    wanted |= set(plan.sequence.noise.frequencies if plan.sequence.noise else ())
    return tuple(sorted(f for f in wanted if VNA_RANGE[0] <= f <= VNA_RANGE[1])) or DEFAULT_GRID
