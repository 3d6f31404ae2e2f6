"""Work on labctl with nothing but Python: `python dev.py COMMAND`.

  demo     a simulated noise sweep
  labctl   the labctl command
  test     the tests
  lint     style, types on Linux and Windows, and layers
  bench    the benchmarks
  mutate   put faults into the guards, and see that the tests catch them
  oldest   run labctl with the oldest dependencies that it declares
  wine     run labctl with Windows' Python under Wine

Each command makes the environment in .venv if it is missing or out of date.
Further arguments are passed on.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")

COMMANDS = {
    "demo": [[PYTHON, "-m", "labctl", "demo"]],
    "labctl": [[PYTHON, "-m", "labctl"]],
    "test": [[PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses", "8"]],
    "bench": [[PYTHON, "-m", "benchmarks"]],
    "mutate": [[PYTHON, "-m", "tools.mutate"]],
    "oldest": [[PYTHON, "-m", "tools.oldest"]],
    "wine": [[PYTHON, "-m", "tools.wine"]],
    "lint": [
        [PYTHON, "-m", "ruff", "check", "."],
        [PYTHON, "-m", "ruff", "format", "--check", "."],
        [PYTHON, "-m", "mypy"],
        # With one cache, each of the two would discard what the other had stored.
        [PYTHON, "-m", "mypy", "--platform", "win32", "--cache-dir", ".mypy_win32_cache"],
        [str(BIN / "lint-imports")],
    ],
}
FOR_DEVELOPERS = ("test", "lint", "bench", "mutate", "oldest", "wine")


def prepare(extras):
    """Install the project, unless this pyproject.toml was installed here with these extras."""
    stamp = VENV / "installed"
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    found = stamp.read_text() if stamp.exists() else ""
    if found in (state + extras, state + "[dev]"):
        return
    print("Installing labctl in .venv ...", flush=True)
    if not found:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    install += ["--no-compile"] if extras else []  # most of what the tools ship is never imported
    if subprocess.call([*install, "--editable", f"{ROOT}{extras}"]):
        sys.exit("The installation failed; see pip's message above.")
    stamp.write_text(state + extras)


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("labctl needs Python 3.11 or later.")
    if not arguments or arguments[0] not in COMMANDS:
        print(__doc__, file=sys.stderr)
        return 2
    name, *rest = arguments
    prepare("[dev]" if name in FOR_DEVELOPERS else "")
    # The tests start hundreds of interpreters, and each would compile SciPy anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for command in COMMANDS[name]:
        child = subprocess.Popen(command + rest, cwd=ROOT if name in FOR_DEVELOPERS else None)
        while child.returncode is None:
            try:
                child.wait()
            except KeyboardInterrupt:  # the child has it too, and needs time to remove the bias
                continue
        if child.returncode:
            return child.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
