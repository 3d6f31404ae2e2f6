"""Run files of every format version still open, whole."""

import gzip

import numpy as np
import pytest

from labctl import open_run
from labctl.store.layout import FORMAT_VERSION
from runs import labctl
from support import ROOT


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_opens_exports_and_extracts_again(tmp_path, version):
    """Each is two points of the simulated MOSFET, the second at VGS 1.2 V."""
    path = tmp_path / "old.h5"
    path.write_bytes(
        gzip.decompress((ROOT / "tests" / "released" / f"v{version}.h5.gz").read_bytes())
    )
    assert labctl("export", path, "--format", "csv", "--out", tmp_path).status == 0
    assert labctl("extract", path, "--out", tmp_path / "new.h5").status == 0
    with open_run(path) as old, open_run(tmp_path / "new.h5") as new:
        assert (old.info()["format_version"], old.status, old.points_done) == (
            version,
            "complete",
            2,
        )
        stored, again = old.points(), new.points()
        assert np.array_equal(
            old.network(1, deembedded=False).s, new.network(1, deembedded=False).s
        )
    for name, truth in (("gm", 0.0284), ("cgs", 6.85e-14), ("sid", 9e-22)):
        assert abs(stored[name][1] - truth) < 4 * stored[f"{name}_sigma"][1]
        assert abs(again[name][1] - stored[name][1]) < stored[f"{name}_sigma"][1]
