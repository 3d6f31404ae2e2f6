"""What a run file says of itself, beside its records. docs/run-file.md says where each is kept."""

from typing import Any, NotRequired, TypedDict


class InstrumentMeta(TypedDict):
    """An instrument that a run used."""

    driver: str
    address: str
    identity: str


class SimulationMeta(TypedDict, total=False):
    """How a run was made, if not on real instruments."""

    seed: int  # of a dry run
    time_scale: float
    device: str  # what stood in for the sequence's, as a sentence
    replay: bool
    server: bool
    inputs: bool  # of an extraction: some are exports of a simulation
    solver: str  # of `labctl simulate`


class ModelMeta(TypedDict):
    """The model file that a solver's run was made from."""

    text: str
    folder: str
    tuned: NotRequired[dict[str, float]]  # the parameters that a fit has changed in a card
    cards: NotRequired[list[str]]  # the SHA-256 of each card's own file


class RunMeta(TypedDict, total=False):
    """A run's description. It is stored in parts as they become known, so any key may be absent."""

    format: str
    format_version: int
    labctl_version: str
    run_id: str
    started: str
    status: str  # running, complete, interrupted or failed
    points_planned: int
    points_refined: int  # the points before this one have their final results
    device: dict[str, Any]  # the sequence's section of that name
    settings: dict[str, Any]  # the fields of `Settings`
    simulation: SimulationMeta | None

    # Of a run on a bench.
    sequence: str
    bench: str
    bench_file: str
    bench_folder: str
    bench_time: float  # s
    instruments: dict[str, InstrumentMeta]  # by role
    vna: dict[str, Any]  # its set-up, which must be the same when the run is resumed
    scripted: bool  # whether a script chose its points
    resumed: int  # how often
    measured: bool  # whether only the analysis is left to do
    not_safe: list[str]  # what the last shutdown left on
    aligned_at: float  # K, the chuck's temperature when the wafer was last aligned

    # Of an extraction.
    inputs: list[str]
    extracted_from: str
    left_out: list[str]
    wafers: list["RunMeta"]  # of a lot: each run's own description
    wafer: int  # in each of those, its number
    joins: int  # and the wafer of the first run of the same device, if that is another

    # Of a solver's run.
    model: ModelMeta
    units: dict[str, str]  # of its own columns


def joined_wafers(meta: RunMeta) -> dict[float, float]:
    """For each run of a lot that goes on with an earlier one's device, that one's wafer."""
    return {entry["wafer"]: entry["joins"] for entry in meta.get("wafers", ()) if "joins" in entry}


def simulated(meta: RunMeta) -> dict[float | None, bool]:
    """Whether each wafer of a lot is simulated, or under None the run."""
    return {own.get("wafer"): bool(own.get("simulation")) for own in meta.get("wafers") or [meta]}


def is_all_simulated(meta: RunMeta) -> bool:
    runs = meta.get("wafers") or [meta]
    return all((how := own.get("simulation")) and "inputs" not in how for own in runs)
