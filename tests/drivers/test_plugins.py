"""Other packages' drivers, and the manual's example of one, through real entry points."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from labctl.sequence.bench import load_bench
from labctl.sequence.document import Document
from labctl_drivers import Keithley2400, Switch, broken_plugins, driver_class, drivers_for
from support import ROOT
from transcript import Bus

PAGE = (ROOT / "docs" / "add-a-driver.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def declare(folder, package, groups):
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    lines = []
    for group, entries in groups.items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder on the path, in which the manual's package is installed."""
    (tmp_path / "acme_switch.py").write_text(blocks("python")[0])
    declare(tmp_path, "acme", tomllib.loads(blocks("toml")[0])["project"]["entry-points"])
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for module in ("acme_switch", "faulty"):
        sys.modules.pop(module, None)


def test_the_manuals_driver_fills_a_role_of_a_bench(site):
    assert drivers_for("switch") == ["keysight_11713", "acme_switch"]
    assert "acme_switch" not in drivers_for("tuner")
    (site / "bench.yaml").write_text(blocks("yaml")[0])
    binding = load_bench(Document.read(site / "bench.yaml")).roles["switch"]
    assert binding.options == {"settling_time": 0.1}
    assert isinstance(driver_class(binding.driver)(Bus().link, **binding.options), Switch)


def test_the_manuals_tests_pass(site):
    for name, code in zip(("acme_switch", "timeout"), blocks("python")[1:], strict=True):
        (site / f"test_{name}.py").write_text(code)
    (site / "timeout.jsonl").write_text(blocks("json")[0])
    shutil.copy(ROOT / "tests" / "transcript.py", site)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=site,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert "3 passed" in done.stdout


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import acme_vendor_library", "No module named 'acme_vendor_library'"),
        ("raise SystemExit('no licence')", "no licence"),
        ("Faulty = 3", "no subclass"),
        ("from labctl_drivers import Driver\nclass Faulty(Driver): pass", "lacks name, role"),
        ("from acme_switch import AcmeSwitch\nclass Faulty(AcmeSwitch): role = 'oven'", "its role"),
    ],
)
def test_broken_plugin_harms_only_itself(site, code, cause):
    (site / "faulty.py").write_text(code)
    declare(site, "faulty", {"labctl.drivers": {"faulty": "faulty:Faulty"}})
    assert drivers_for("switch") == ["keysight_11713", "acme_switch"]
    assert cause in broken_plugins()["faulty"]
    with pytest.raises(ValueError, match=cause):
        driver_class("faulty")


def test_names_cannot_be_taken_over(site):
    entries = dict.fromkeys(("keithley_2400", "acme_switch"), "acme_switch:AcmeSwitch")
    declare(site, "other", {"labctl.drivers": entries})
    assert driver_class("keithley_2400") is Keithley2400
    assert drivers_for("switch") == ["keysight_11713"]
    assert set(broken_plugins()) == set(entries)


def test_roles_are_listed_without_importing_drivers():
    code = (
        "import sys, labctl_drivers as d; assert 'keysight_pna' in d.drivers_for('vna');"
        "assert 'labctl_drivers.keysight_pna' not in sys.modules;"
        "assert d.KeysightPna.role == 'vna'"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
