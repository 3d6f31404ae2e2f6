"""Model files, grids and profiles: all that comes before the solver."""

from pathlib import Path

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.physics.device import grid, read
from labctl.physics.device.search import compass
from labctl.sequence.document import Document

EXAMPLES = Path(__file__).parents[2] / "sequences"
HBT, MOSFET, OPTIMISE = (
    (EXAMPLES / f"{name}.yaml").read_text() for name in ("sige_hbt", "mosfet_2d", "ge_optimise")
)
TABLES = """
device: hbt
geometry: {emitter_width: 0.3 um, emitter_length: 10 um, spacer: 0.1 um, base_contact: 0.1 um}
doping:
  table:
    - [0 nm, 1e20 cm-3, 1e18 cm^-3]
    - [100 nm, 1e16 cm⁻³, 1e24 m-3]
    - [200 nm, 1e20 /cm3, 1e18 cm-3]
germanium: {table: [[40 nm, 0 %], [140 nm, 10 %]]}
bias: {vbe: 0.8 V, vce: 1 V}
frequencies: 1 GHz
"""


def device(text):
    return read(Document(text, "model.yaml"))


@pytest.mark.parametrize(
    ("text", "old", "new", "key", "cause"),
    [
        (HBT, "device: hbt", "device: hbr", "device", "did you mean 'hbt'"),
        (HBT, "6e18 cm-3", "1e19", "doping.base.peak", "not a concentration"),
        (HBT, "6e18 cm-3", "1e23 cm-3", "doping.base.peak", "dissolve"),
        (HBT, "6e18 cm-3", "1e17 cm-3", "doping.base.peak", "more than the collector"),
        (HBT, "1e20 cm-3", "1e18 cm-3", "doping.emitter.peak", "more than the base"),
        (HBT, "spacer: 0.12 um", "spacer: 10 nm", "geometry.spacer", "meet the extrinsic base"),
        (HBT, "15 %", "90 %", "germanium.peak", "strained"),
        (HBT, "fall: 20 nm", "fall: 2 um", "germanium", "below the device's"),
        (HBT, "300 K", "4 K", "temperature", "200 K to 450 K"),
        (OPTIMISE, "25 %", "10 %", "optimise.max_peak", "already above"),
        (MOSFET, "overlap: 20 nm", "overlap: 0.2 um", "geometry.overlap", "would meet"),
        (MOSFET, "depth: 0.4 um", "depth: 60 nm", "geometry.depth", "twice as deep"),
        (MOSFET, "1e20 cm-3", "1e17 cm-3", "doping.source_drain", "more than the body"),
        (TABLES, "[200 nm", "[90 nm", "doping.table[2]", "deeper"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_the_impossible_is_refused_where_it_stands(text, old, new, key, cause):
    with pytest.raises(InputError, match=cause) as caught:
        device(text.replace(old, new))
    line = text[: text.index(old)].count("\n") + 1
    assert (caught.value.file, caught.value.line, caught.value.key) == ("model.yaml", line, key)


def test_a_table_must_make_a_transistor():
    with pytest.raises(InputError, match="this is n-p; it must be n-p-n"):
        device(TABLES.replace("1e20 /cm3", "1e16 /cm3"))


def test_junctions_lie_where_the_file_puts_them():
    assert device(HBT).doping.junctions() == pytest.approx((100e-9, 150e-9), abs=0.5e-9)
    assert device(TABLES).doping.junctions() == pytest.approx((50e-9, 150e-9), abs=1e-12)


def test_every_profile_puts_the_same_germanium_on_the_grid():
    hbt = device(HBT)
    y = hbt.structure().y
    for profile in (hbt.germanium, hbt.germanium.reshaped(7e-9, 93e-9)):
        assert profile.on(y) @ np.diff(grid.faces(y)) / (0.15 * 40e-9) == pytest.approx(1)
    assert device(TABLES).germanium.on(y) @ np.diff(grid.faces(y)) / 5e-9 == pytest.approx(1)


@pytest.mark.parametrize("text", [HBT, MOSFET], ids=["hbt", "mosfet"])
def test_mesh_two_halves_every_step_and_regions_share_out_the_nodes(text):
    coarse, fine = device(text), device(text.replace("mesh: 1", "mesh: 2"))
    first, second = coarse.structure(), fine.structure()
    np.testing.assert_allclose(second.x[::2], first.x, atol=1e-18)
    np.testing.assert_allclose(second.y[second.y >= 0][::2], first.y[first.y >= 0], atol=1e-18)
    assert np.all(sum(coarse.regions(first).values()) == 1)


def test_the_search_finds_a_constrained_minimum_and_tries_nothing_twice():
    search, tried = compass(1, 1 / 16), []
    place = next(search)
    with pytest.raises(StopIteration):
        while True:
            a, b = place
            tried.append(((max(0, -1.25 - a), (a + 3) ** 2 + (b - 0.75) ** 2), place))
            place = search.send(tried[-1][0])
    assert min(tried)[1] == (-1.25, 0.75)
    assert len({place for _, place in tried}) == len(tried)
