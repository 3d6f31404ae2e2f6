"""The channel solver's cost against the number of segments."""

from functools import partial
from pathlib import Path

import yaml

from benchmarks.common import Row, require, show, side_by_side
from labctl import examples
from labctl.physics import channel
from labctl.physics.model import Model, Solved
from labctl.sequence.document import Document


def _model(segments: int) -> Model:
    data = yaml.safe_load((examples.folder() / "long_channel.yaml").read_text("utf-8"))
    return channel.load(Document(yaml.safe_dump(data | {"segments": segments}), "model.yaml"))


def _solve(model: Model) -> Solved:
    return next(model.solve([]))


def rows(folder: Path, quick: bool) -> list[Row]:
    sizes = (50, 500) if quick else (200, 2_000, 20_000)
    works = [partial(_solve, _model(size)) for size in sizes]
    for work in works:
        require(abs(1.5 * work().values["gamma_gd0"] - 1) < 0.005, "γ is 2/3")
    times = side_by_side(1 if quick else 7, *works)
    return [
        (
            f"The long channel at 51 frequencies, {many:,} segments",
            f"{few:,} segments",
            "at most 15× the time",
            f"{slow / fast:.1f}× ({show(slow)} against {show(fast)})",
        )
        for few, many, fast, slow in zip(sizes, sizes[1:], times, times[1:], strict=False)
    ]
