"""What the benchmarks share: a row of the table, the clock, and simulated benches."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import yaml

from labctl import examples

Row = tuple[str, str, str, str]  # work, baseline, target, measured


def side_by_side(repeats: int, *works: Callable[[], object]) -> list[float]:
    """The median seconds of each. They take turns, so that a busy moment hits all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [median(taken) for taken in times]


def show(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def python(*arguments: object) -> str:
    """The output of a fresh interpreter."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        cwd=Path(__file__).parent.parent,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    if done.returncode:
        raise RuntimeError(f"python {arguments} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def demo_sequence(path: Path, **keys: Any) -> Path:
    """The demo's, with some top-level keys replaced. None removes one."""
    data = yaml.safe_load((examples.folder() / "mosfet_noise.yaml").read_text("utf-8")) | keys
    path.write_text(yaml.safe_dump({k: v for k, v in data.items() if v is not None}), "utf-8")
    return path


def noise_steps(points: int) -> list[dict[str, Any]]:
    """The demo's steps, with this many gate voltages."""
    gate = [f"{0.6 + 1.2 * (n + 0.5) / points:.4f} V" for n in range(points)]
    return [
        {"calibrate": "noise"},
        {"dummies": ["open", "short"]},
        {"sweep": {"drain": "1 V", "gate": gate}, "measure": ["dc", "s", "noise"]},
    ]


def require(condition: object, what: str) -> None:
    """A fast wrong answer is no result."""
    if not condition:
        raise RuntimeError(f"the benchmark is void, since it is not true that {what}")
