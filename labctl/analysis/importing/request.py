"""What the user asks of an extraction, and whether an input can give it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from labctl import units
from labctl.analysis.importing.correction import StatedBench
from labctl.analysis.importing.repairs import Repairs
from labctl.analysis.settings import Settings
from labctl.errors import InputError
from labctl.twoport.grid import covered
from labctl.twoport.network import TwoPort


@dataclass(frozen=True)
class Request:
    """What the user gives beside the inputs. What is left out follows from them."""

    options: Mapping[str, Any] = field(default_factory=dict)  # fields of `Settings`
    dummies: Mapping[str, Path] = field(default_factory=dict)
    dataset: str | None = None  # the network to take from files that hold several
    bench: StatedBench | None = None  # to lay against each run's own
    correct: bool = False  # whether its values then replace those
    repairs: Repairs = field(default_factory=Repairs)
    exclude: frozenset[int] = frozenset()  # points, by their numbers in the output
    noise: Path | None = None  # a table of noise parameters, to join to the S-parameters


def check_band(
    network: TwoPort | None, used: Mapping[str, TwoPort], settings: Settings, path: Path
) -> None:
    if network is None:
        return
    for name, dummy in used.items():
        if not covered(dummy.frequency, network.frequency).all():
            own, wanted = (units.show_band(n.frequency, 7) for n in (dummy, network))
            cause = f"the {name} dummy, {own}, does not cover its {wanted}"
            if len(common := network.frequency[covered(dummy.frequency, network.frequency)]):
                band = units.show_band(common, 7).replace(" to ", ":").replace(" ", "")
                cause += f"; --band {band} keeps what they have in common"
            raise InputError(cause, file=path)
    spot = settings.spot_frequency
    if spot and not covered(network.frequency, np.array(spot)):
        band = units.show_band(network.frequency)
        raise InputError(
            f"the spot frequency {units.show(spot, 'Hz')} is outside the band, {band}", file=path
        )
