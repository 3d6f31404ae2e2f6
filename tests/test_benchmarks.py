"""Each benchmark runs at a tiny size and passes its own checks. No time is asserted."""

import contextlib
import io
import re
import runpy
import sys

import pytest

from benchmarks import __main__ as bench
from benchmarks import scale
from runs import THOROUGH


def python_in_this_process(flag, module, *arguments):
    """`scale` starts six interpreters, which only the size of its figures needs."""
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setattr(sys, "argv", [module, *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module(module, run_name="__main__")
    assert (flag, stop.value.code) == ("-m", 0)
    return out.getvalue()


@pytest.mark.parametrize(
    "name", [n for n in bench.NAMES if n != "bench_time" and (THOROUGH or n != "jobs")]
)
def test_a_benchmark_gives_its_rows(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    if not THOROUGH:
        monkeypatch.setattr(scale, "python", python_in_this_process)
    bench.main([name, "--quick"])
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if "|" in line][2:]
    assert rows and all(len(row) == 4 and re.search(r"\d(×|%| %)", row[3]) for row in rows)
    assert not list(tmp_path.iterdir())


def test_the_table_alone_is_replaced_in_the_manual(tmp_path):
    page, text = tmp_path / "page.md", bench.PAGE.read_text("utf-8")
    page.write_text(text, "utf-8")
    for table in ("first", "second"):
        bench.replace_table(page, table)
    before, after = text.split(bench.BEGIN)[0], text.split(bench.END)[1]
    assert page.read_text("utf-8") == f"{before}{bench.BEGIN}\nsecond\n{bench.END}{after}"
