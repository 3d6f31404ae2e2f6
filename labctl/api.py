"""The Python interface. `labctl` exports these, and nothing else is promised."""

import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike, sep
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labctl import arguments, deembed
from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.arguments import AnyPath, Described, Quantity, as_document, as_path, choose_bench
from labctl.errors import InputError
from labctl.flags import merge
from labctl.point_result import PointResult
from labctl.results.run import Run, point_row, source_of
from labctl.run.observer import Observer
from labctl.store.source import damage_of

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    import skrf

    from labctl.scripting import OpenBench

ResultCallback = Callable[[dict[str, Any]], None]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


class _Callback(Observer):
    """The observer of a run started from Python: it raises warnings and passes results on."""

    def __init__(self, on_result: ResultCallback | None) -> None:
        self._on_result = on_result

    def warning(self, text: str) -> None:
        _warn(text)

    def result(self, point: int, result: PointResult) -> None:
        if self._on_result:
            self._on_result(point_row(point, result))


def run_sequence(
    sequence: Described,
    out: AnyPath,
    *,
    bench: Described | None = None,
    sim: bool = False,
    seed: int = 0,
    time_scale: float = 0.0,
    force: bool = False,
    on_result: ResultCallback | None = None,
) -> Run:
    """Measure a sequence on a bench, or rehearse it on the simulator.

    Each point is stored and analysed as it arrives, and the bias is removed however the run ends.

    Args:
        sequence: The sequence's YAML file, or a dict of what it would hold.
        out: The run file to write.
        bench: The bench, likewise. A rehearsal without one uses the example bench.
        sim: Whether to replace every instrument by its simulated twin.
        seed: Of the simulated wafer and scatter.
        time_scale: The share of the simulated instruments' time that is really waited.
        force: Whether to overwrite `out`.
        on_result: Called from another thread with each point's first row of points.csv.

    Returns:
        The finished run, open to read.

    Raises:
        InputError: A file is at fault, and nothing was touched.
        RunError: The run could not go on. `resume_run` takes it up.

    Example:
        >>> with run_sequence("sweep.yaml", "rehearsal.h5", sim=True) as run:
        ...     run.points()["vgs"].round(2)
        array([1. , 1.2])
    """
    from labctl.run.engine import RunOptions, execute
    from labctl.run.simulation import DryRun
    from labctl.sequence.plan import make_plan

    plan, out = make_plan(as_document(sequence, "sequence")), as_path(out, "out")
    dry = DryRun(seed, arguments.as_number(time_scale, "time_scale")) if sim else None
    execute(plan, choose_bench(bench, sim), out, _Callback(on_result), RunOptions(dry, force))
    return Run(out)


def open_bench(
    sequence: Described,
    out: AnyPath,
    *,
    bench: Described | None = None,
    measure: Iterable[str] | None = None,
    sim: bool = False,
    seed: int = 0,
    force: bool = False,
) -> "AbstractContextManager[OpenBench]":
    """Open a bench for a `with` block, to set a bias and measure under a sequence's limits.

    However the block ends, the bias is removed and the run file is closed.

    Args:
        sequence: Its YAML file or a dict. It needs no steps, and any that it has are not run.
        out: The run file to write.
        bench: The bench, likewise. A rehearsal without one uses the example bench.
        measure: Which of "dc", "s" and "noise" the block may ask for. By default, all that the
            bench and the sequence allow. Only those instruments need be ready.
        sim: Whether to replace every instrument by its simulated twin.
        seed: Of the simulated wafer and scatter.
        force: Whether to overwrite `out`.

    Example:
        >>> with open_bench("sweep.yaml", "by_hand.h5", sim=True) as bench:
        ...     for volts in (0.8, 1.2):
        ...         _ = bench.set_bias(gate=volts, drain="1 V")
        ...         print(f"{1e3 * bench.measure()['id']:.0f} mA")
        5 mA
        15 mA
    """
    from labctl.run.engine import RunOptions
    from labctl.run.simulation import DryRun
    from labctl.scripting import scripted

    document, found = as_document(sequence, "sequence"), choose_bench(bench, sim)
    options = RunOptions(DryRun(seed) if sim else None, force)
    wanted = [measure] if isinstance(measure, str) else measure
    return scripted(document, found, as_path(out, "out"), wanted, options, _warn)


def resume_run(
    path: AnyPath,
    *,
    bench: Described | None = None,
    recalibrate: bool = False,
    on_result: ResultCallback | None = None,
) -> Run:
    """Go on with a run that was stopped or killed, from its first missing point.

    A run that is complete is only opened.

    Args:
        path: The run file. It holds its own sequence and bench.
        bench: A bench file to use from now on, as when an address has changed.
        recalibrate: Whether to make a new noise calibration even if the old one still holds.
        on_result: Called from another thread with each point's first row of points.csv.

    Returns:
        The finished run, open to read.

    Example:
        >>> with resume_run("killed.h5") as run:
        ...     run.status, run.points_done
        ('complete', 2)
    """
    from labctl.run.engine import execute
    from labctl.run.resume import prepare

    path = as_path(path, "path")
    if job := prepare(path, as_document(bench, "bench") if bench else None, recalibrate):
        execute(job.plan, job.bench, path, _Callback(on_result), job.options)
    return Run(path)


def open_run(path: AnyPath) -> Run:
    """Open a run file to read, whether it is finished, cut short or still being written.

    Args:
        path: The run file. Damage in it is raised as a warning.

    Example:
        >>> with open_run("run.h5") as run:
        ...     run
        <Run run.h5: complete, 2 of 2 points>
    """
    run = Run(as_path(path, "path"))
    for report in damage_of(source_of(run)):
        _warn(report)
    return run


def extract_files(
    inputs: "AnyPath | skrf.Network | Iterable[AnyPath | skrf.Network]",
    out: AnyPath,
    *,
    dummies: "Mapping[str, AnyPath | skrf.Network] | None" = None,
    method: str | None = None,
    device: str | None = None,
    temperature: Quantity | None = None,
    known: Mapping[str, Quantity] | None = None,
    spot_frequency: Quantity | None = None,
    include: Sequence[str] = (),
    series: str | None = None,
    circuit: str | None = None,
    compare: bool = False,
    tune_pads: bool = False,
    noise_fit: str | None = None,
    bench: Described | None = None,
    correct: bool = False,
    exclude: str | int | Iterable[int] | None = None,
    band: str | tuple[Quantity | None, Quantity | None] | None = None,
    swap_ports: bool = False,
    noise: AnyPath | None = None,
    monte_carlo: int | None = None,
    dataset: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
) -> Run:
    """De-embed and analyse earlier runs or other tools' measurements, into a new run file.

    For a run file, an option that is left out keeps the value that the run had. Of several inputs,
    those that cannot be used are warned of, and listed in `info()["left_out"]`. A quantity is a
    number in SI units, or text such as "27 C".

    Args:
        inputs: Run files; or Touchstone, MDM, MDIF or CITI files, folders of them, and networks.
        out: The run file to write.
        dummies: Each dummy as a file, a network or a run that has it, under the name "open",
            "short", "thru1" or "thru2".
        method: Of de-embedding, such as "open-short". By default it follows from the dummies.
        device: The kind of device, such as "mosfet". Without one, the results end at fT and fmax.
        temperature: Of the device and its pads, in place of what the inputs state.
        known: Elements to hold fixed, and conditions that the noise models need, by name.
        spot_frequency: Where fT and fmax are extrapolated from. By default labctl chooses.
        include: Optional elements of the circuit to fit, such as "cgb".
        series: "cold" takes the series resistances from the points at VDS = 0; "fit" fits them.
        circuit: "basic" is the papers' circuit and "full" a real transistor's; "auto" chooses.
        compare: Whether to try every other method that the dummies allow too.
        tune_pads: Whether to tune a fitted fixture's substrate to each sweep's first point.
        noise_fit: "band" fits one model to the noise of all frequencies; "spot" each by itself.
        bench: A bench file, whose `uncertainty` then enters the error bars. Where its ENR, losses
            or temperatures are not a run's, there is a warning.
        correct: Whether to take those of the bench file instead. `info()["events"]` lists them.
        exclude: Points to leave out, as [3, 7] or "3,7,10-12". The rest keep their numbers.
        band: The lowest and highest frequency to keep, as (2e9, 20e9) or "2GHz:20GHz".
        swap_ports: Whether to turn the device and its dummies round.
        noise: A table from `labctl fit-noise`, to join to the S-parameters.
        monte_carlo: The number of draws to take in place of linear propagation; 0 for none.
        dataset: The name of the network to take from files that hold several.
        jobs: The number of worker processes. The results do not depend on it.
        scheduler: The address of a Dask scheduler that is to do the analysis.
        force: Whether to overwrite `out`.

    Returns:
        The new run, open to read.

    Example:
        >>> dummies = {"open": "open.s2p", "short": "short.s2p"}
        >>> with extract_files("dut.s2p", "fet.h5", dummies=dummies, device="mosfet") as run:
        ...     print(f"{run.points()['gm'][0]:.4f} S")
        0.0284 S
    """
    from labctl.analysis.importing import extract

    alone = isinstance(inputs, str | PathLike) or arguments.is_network(inputs)
    listed: Any = [inputs] if alone or not isinstance(inputs, Iterable) else inputs
    if not isinstance(dummies or {}, Mapping):
        raise InputError("expected a dict, such as {'open': 'open.s2p'}", key="dummies")
    options = {
        "method": method,
        "device": device,
        "temperature": temperature,
        "known": known,
        "spot_frequency": spot_frequency,
        "include": include,
        "series": series,
        "circuit": circuit,
        "compare": compare,
        "tune_pads": tune_pads,
        "noise_fit": noise_fit,
        "monte_carlo": monte_carlo,
    }
    with tempfile.TemporaryDirectory() as folder:

        def warn(text: str) -> None:
            _warn(text.replace(folder + sep, "network "))

        def file(value: Any, key: str) -> Path:
            return arguments.as_file(value, key, Path(folder), warn)

        request = arguments.request_of(
            options,
            warn,
            bench=bench,
            exclude=exclude,
            band=band,
            swap_ports=swap_ports,
            dummies={name: file(value, name) for name, value in (dummies or {}).items()},
            dataset=dataset,
            correct=correct,
            noise=None if noise is None else as_path(noise, "noise"),
        )
        paths = [file(value, "inputs") for value in listed]
        jobs = int(arguments.as_number(jobs, "jobs"))
        extract(paths, as_path(out, "out"), request, force, warn, jobs, scheduler)
    return Run(out)


def deembed_network(
    dut: "skrf.Network | AnyPath",
    *,
    method: str | None = None,
    temperature: Quantity | None = None,
    known: Mapping[str, Quantity] | None = None,
    **dummies: "skrf.Network | AnyPath",
) -> "skrf.Network":
    """Remove the pads and leads, and their thermal noise, from a scikit-rf network.

    Anything doubtful about the dummies or the result is raised as a warning.

    Args:
        dut: The device in its fixture, with or without noise parameters.
        method: Of de-embedding, such as "open-short". By default it follows from the dummies.
        temperature: Of the fixture, in kelvin or as text such as "27 C". By default it is the one
            that a `dut` file states, or else 300 K.
        known: Elements of a fitted fixture to hold fixed, in SI units or as text.
        dummies: The networks `open`, `short`, `thru1` and `thru2`, as far as there are any.
            Each, and `dut`, may be a file instead.

    Returns:
        The bare device, on the frequencies of `dut`.

    Example:
        >>> from skrf import Network
        >>> dut = Network("dut.s2p")
        >>> bare = deembed_network(dut, open=Network("open.s2p"), short=Network("short.s2p"))
        >>> bool(bare["10ghz"].s_db[0, 1, 0] > dut["10ghz"].s_db[0, 1, 0])
        True
    """
    from labctl.deembed.checks import device_flags
    from labctl.formats.history import TWICE, own_comments
    from labctl.twoport.scikit_rf import to_skrf

    point = arguments.as_point(dut, "dut", _warn)
    temperature = (point.temperature or DEFAULT_TEMPERATURE) if temperature is None else temperature
    temperature = arguments.as_quantity(temperature, "K", "temperature", _warn)
    held: dict[str, Any] = {
        name: arguments.as_quantity(x, unit, name, _warn)
        if (unit := deembed.FIXTURE_ELEMENTS.get(name)) and isinstance(x, str)
        else x
        for name, x in (known or {}).items()
    }
    structures = {name: arguments.as_two_port(own, name, _warn) for name, own in dummies.items()}
    embedded, method = point.network, method or deembed.default_method(structures)
    assert embedded is not None
    if point.is_deembedded and method != "none":
        _warn(f"dut: {TWICE}")
    fixture = deembed.prepare(method, structures, held, embedded)
    fixture.check_covers(embedded)
    device = fixture.remove(embedded, temperature)
    flagged = [f"the de-embedded noise is flagged {flag}" for flag in merge(*device_flags(device))]
    for warning in (*fixture.warnings, *flagged):
        _warn(warning)
    network = to_skrf(device)
    network.name = Path(dut).stem if isinstance(dut, str | PathLike) else dut.name
    network.comments = "\n".join(own_comments(" network", method, point.is_simulated))
    return network
