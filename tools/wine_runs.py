"""Checks under Wine of runs that are cut short, on a simulated bench that outlives them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from labctl import examples, open_run
from labctl.arguments import choose_bench
from labctl.cli.serve import served_bench
from labctl.run.simulation import DryRun, simulate
from labctl.sequence.document import Document
from labctl.sequence.plan import make_plan
from labctl_sim.remote import RemoteBench
from labctl_sim.server import Server
from tools.wine_process import Process, held_open, labctl, start, wine

RUN = "run sequence.yaml --bench bench.yaml --out run.h5"
END_SESSION = ("wineboot", "--end-session", "--force", "--kill", "--shutdown")
CTRL_C = "\x03"
DEMO = yaml.safe_load((examples.folder() / examples.DEMO_SEQUENCE).read_text("utf-8"))
_SWEEP = {"gate": {"from": "0.8 V", "to": "1.8 V", "step": "2 mV"}, "drain": "1 V"}
# In real time this lasts longer than any check, with the bias on throughout.
LONG = {key: DEMO[key] for key in ("device", "limits")} | {
    "steps": [{"sweep": _SWEEP, "measure": ["dc"], "settle": "1 s"}]
}


@contextlib.contextmanager
def served(sequence: dict[str, object], time_scale: float = 0) -> Iterator[RemoteBench]:
    """Write the files that RUN names. The bench must be left off and unharmed."""
    Path("sequence.yaml").write_text(yaml.safe_dump(sequence, sort_keys=False), "utf-8")
    bench, plan = choose_bench(None, sim=True), make_plan(Document.read("sequence.yaml"))
    with (
        simulate(bench, plan, DryRun(0, time_scale)) as twin,
        Server(twin).start() as server,
        RemoteBench(server.control) as remote,
    ):
        Path("bench.yaml").write_text(served_bench(bench, server), "utf-8")
        yield remote
        left = remote.outputs_on(), remote.damage(), remote.lapses()
        assert left == ([], [], []), left


@contextlib.contextmanager
def under_bias(bench: RemoteBench) -> Iterator[Process]:
    with start(RUN) as run:
        run.wait_for("\n3/")
        assert "output_smu" in bench.outputs_on()
        yield run


@contextlib.contextmanager
def at_a_prompt() -> Iterator[Process]:
    with served(LONG):
        # Without the simulator's operator, labctl asks at the console.
        bench = yaml.safe_load(Path("bench.yaml").read_text("utf-8"))
        del bench["simulation"]
        Path("bench.yaml").write_text(yaml.safe_dump(bench), "utf-8")
        with start(RUN, console=True) as run:
            run.wait_for("Enter:")
            yield run


def stored() -> tuple[str, list[np.ndarray]]:
    """The run's status, and the raw S-parameters of each point."""
    with open_run("run.h5") as run:
        return run.status, [run.network(i, deembedded=False).s for i in range(run.points_done)]


def check_stopped_by(cause: str) -> None:
    """The run file is closed, and says why."""
    assert not Path("run.h5.journal").exists()
    with open_run("run.h5") as run:
        last = run.info()["events"][-1]
    assert last["kind"] == "interrupted" and cause in last["message"], last


def kill_and_resume() -> None:
    with served(DEMO) as bench:
        with under_bias(bench) as run:
            run.kill()
        _, before = stored()
        assert 3 <= len(before) < 13 and "output_smu" in bench.outputs_on()
        with held_open("run.h5"):
            assert "another program has it open" in labctl("resume run.h5", status=2)
        assert "output_smu was found on" in labctl("resume run.h5")
    status, after = stored()
    assert (status, len(after)) == ("complete", 13)
    np.testing.assert_array_equal(after[: len(before)], before)
    assert not Path("run.h5.journal").exists()


def off() -> None:
    """A live run keeps its bench and its file from others. After a kill, `off` ends the bias."""
    with served(LONG, time_scale=1) as bench:
        with under_bias(bench):
            assert "run.h5: running" in labctl("info run.h5")
            assert "another labctl process" in labctl("off --bench bench.yaml", status=2)
            assert "another labctl process" in labctl("demo --out . --force", status=2)
        assert "labctl off --bench" in labctl("info run.h5")
        assert "output_smu" in bench.outputs_on()
        assert "output_smu: off (it was on, at 1 V)" in labctl("off --bench bench.yaml")


def end_of_session() -> None:
    """Wine sends every window the messages of a logoff, and kills what is left on the answer."""
    with served(LONG, time_scale=1) as bench, under_bias(bench) as run:
        wine(*END_SESSION)
        run.finish(status=None)
    check_stopped_by("logoff or restart")


def end_of_session_at_a_prompt() -> None:
    with at_a_prompt() as run:
        wine(*END_SESSION)
        run.finish(status=None)
    check_stopped_by("logoff or restart")


def ctrl_c() -> None:
    """Typed at a console, with the bias on and the progress bar showing."""
    with served(LONG, time_scale=1) as bench, start(RUN, console=True) as run:
        run.wait_until(lambda: "output_smu" in bench.outputs_on(), "the bias")
        run.type(CTRL_C)
        run.finish(status=1)
    check_stopped_by("SIGINT")


def taskkill() -> None:
    """Without /F, it asks the program's windows to close."""
    with served(LONG, time_scale=1) as bench, under_bias(bench) as run:
        wine("taskkill", "/pid", run.windows_id())
        run.finish(status=1)
    check_stopped_by("request to close")


def taskkill_at_a_prompt() -> None:
    with at_a_prompt() as run:
        wine("taskkill", "/pid", run.windows_id())
        run.finish(status=1)
    check_stopped_by("request to close")


def readers_during_a_run() -> None:
    """Other programs open the run file and its journal, and do not let go."""
    with served(DEMO), start(RUN) as run:
        run.wait_for("\n1/")
        with held_open("run.h5"), held_open("run.h5.journal"):
            assert "13/13" not in run.said, "the run was over before they had opened it"
            run.finish()
    assert "run.h5: complete, 13 of 13" in labctl("info run.h5")
    labctl("resume run.h5")
    assert stored()[0] == "complete" and not Path("run.h5.journal").exists()


CHECKS = (
    kill_and_resume,
    off,
    end_of_session,
    end_of_session_at_a_prompt,
    ctrl_c,
    taskkill,
    taskkill_at_a_prompt,
    readers_during_a_run,
)
