"""Results on the example bench, with all its flaws, against the simulated wafer's truth.

`PYTHONPATH=tests python -m flawed [SEEDS [CASE ...]]` prints how often ±2σ holds it.
"""

import contextlib
import sys
import tempfile

import numpy as np
import yaml

from runs import EXAMPLE, Rehearsal, changed
from support import ROOT

QUIET = {"rg": 0.6, "rs": 0.5, "rd": 0.8, "ri": 2, "rds": 150, "gm": 0.1, "tau": 0.4e-12}
QUIET |= {"cgs": 150e-15, "cgd": 25e-15, "cdb": 40e-15}
QUIET |= {"sid": 5.5e-22, "sig_at_10ghz": 2.9e-24, "c_imag": 0.1}
NAMES = ("nfmin_db", "rn", "gamma_opt_mag", "gamma_opt_deg")
CASES = [f"{device}-{fit}" for device in ("mosfet", "quiet", "hbt") for fit in ("spot", "band")]


def example(name):
    return yaml.safe_load((ROOT / "sequences" / f"{name}.yaml").read_text())


def with_simulation(bench, **keys):
    return changed(bench, simulation=yaml.safe_load(bench)["simulation"] | keys)


def one_point(case):
    """The example's sequence at one bias, and its bench."""
    device, fit = case.split("-")
    data = example("hbt_noise" if device == "hbt" else "mosfet_noise")
    if fit == "band":
        del data["noise"]["states"]
        data["noise"]["fit"] = "band"
    sweep = (
        {"collector": "1.5 V", "base": "0.85 V"}
        if device == "hbt"
        else {"drain": "1 V", "gate": "1.2 V"}
    )
    data["steps"][-1]["sweep"], data["checks"] = sweep, {"reference_every": 0}
    data["limits"].get("drain", {}).update(current="100 mA", power="200 mW")
    bench = with_simulation(EXAMPLE, elements=QUIET) if device == "quiet" else EXAMPLE
    return yaml.safe_dump(data, sort_keys=False), bench


def errors(rehearsal):
    """The rows of noise.csv, with each parameter's error as `name_error`."""
    points, rows = rehearsal.points(), rehearsal.noise()
    volts = [points[n] for n in ("vgs", "vds", "vbe", "vce") if n in points]
    f = rows["frequency"][rows["point"] == 0]
    truths = [rehearsal.twin.device_truth(v1, v2, f) for v1, v2 in zip(*volts, strict=True)]
    nfmin, rn, gamma = (
        np.hstack([getattr(t, n) for t in truths]) for n in ("nfmin_db", "rn", "gamma_opt")
    )
    found = dict(zip(NAMES, (nfmin, rn, abs(gamma), np.angle(gamma, deg=True)), strict=True))
    return rows | {f"{name}_error": rows[name] - truth for name, truth in found.items()}


def measured(case, seed, folder):
    rehearsal = Rehearsal(folder, *one_point(case), seed)
    with contextlib.closing(rehearsal.twin):
        return errors(rehearsal.run())


def in_sigmas(runs):
    """By parameter, (run, frequency). A result that has no value or no σ is NaN."""
    return {n: np.array([r[f"{n}_error"] / r[f"{n}_sigma"] for r in runs]) for n in NAMES}


def main(seeds=200, *cases):
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            runs = [measured(case, seed, folder) for seed in range(int(seeds))]
        print(case, "at", *(f"{f / 1e9:g}" for f in runs[0]["frequency"]), "GHz")
        for name, z in in_sigmas(runs).items():
            print(f"  {name:14}", *(f"{100 * x:5.1f}" for x in np.mean(np.abs(z) < 2, axis=0)))
        sigma = np.nanmedian([run["nfmin_db_sigma"] for run in runs], axis=0)
        print(f"  {'σ of NFmin':14}", *(f"{x:5.3f}" for x in sigma), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
