"""The manual's commands and examples, run as a reader would run them."""

import re
import shlex
import shutil

import pytest

import labctl as package
from labctl import examples
from labctl.flags import FLAGS
from labctl.sequence import bench_schema, schema, wafer
from labctl.sequence.fields import Section
from runs import DEMO, THOROUGH, changed, labctl, noise_sequence, plan_of
from spice import need_ngspice
from support import REFERENCE, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:`([\w./]+)`[^`]*?)?^```(\w*)\n(.*?)^```", re.S | re.M)


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def follow(page, earlier):
    """Saves each YAML block under the name before it, and runs each sh and Python block.

    A block that is among the `earlier` pages' has already been run.
    """
    ran = 0
    for name, language, body in BLOCK.findall(text(page)):
        if language == "sh" and any(body in text(other) for other in earlier):
            ran += 1
            continue
        if language == "yaml" and name.endswith(".yaml"):
            with open(name, "w", encoding="utf-8") as file:
                file.write(body)
        elif language == "python":
            exec(body, {})
            ran += 1
        for line in body.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if "spice" in arguments[:2]:
                need_ngspice()
            outcome = labctl(*arguments)
            assert (program, outcome.status) == ("labctl", 0), (line, outcome.err)
            ran += 1
    return ran


@pytest.fixture
def shorter_demo(tmp_path, monkeypatch):
    """The pages run the demo three times. The tests of `labctl demo` run it at its full size."""
    if not THOROUGH:
        folder = shutil.copytree(examples.folder(), tmp_path / "examples")
        gates = [f"{0.6 + n / 10:.1f} V" for n in range(7)]  # the pages look at point 6
        (folder / "mosfet_noise.yaml").write_text(noise_sequence(gates), encoding="utf-8")
        monkeypatch.setattr(examples, "folder", lambda: folder)


@pytest.mark.usefixtures("shorter_demo")
@pytest.mark.parametrize(
    "pages",
    [
        [
            "README.md",
            "docs/python.md",
            "docs/run-file.md",
            "docs/methods/y-factor.md",
            "docs/methods/model-cards.md",
        ],
        ["docs/first-bench.md"],
        ["docs/tutorial.md", "docs/report.md"],
        ["docs/files.md"],
    ],
    ids=str,
)
def test_the_commands_work(tmp_path, monkeypatch, pages):
    monkeypatch.chdir(shutil.copytree(REFERENCE / "mos_open_short", tmp_path / "work"))
    assert all(follow(page, pages[:n]) for n, page in enumerate(pages))


def test_the_yaml_examples_are_valid():
    readme, wafers = (
        re.search(r"```yaml\n(.*?)```", text(p), re.S)[1] for p in ("README.md", "docs/wafers.md")
    )
    assert plan_of(readme).points == 13
    assert plan_of(changed(DEMO) + wafers).points == 13 * 25 * 2 * 2


def test_every_key_flag_and_name_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    sections = [
        v
        for m in (schema, wafer, bench_schema)
        for v in vars(m).values()
        if isinstance(v, type) and issubclass(v, Section)
    ]
    keys = {key for section in sections for key in section.model_fields}
    assert (keys | set(package.__all__)) - quoted == set()
    assert set(
        re.findall(r"^\| `(\w+)`", text("docs/results.md").split("## Flags")[1], re.M)
    ) == set(FLAGS)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(
        r"\]\(([^)#:]+)[#)]", re.sub(r"`[^`]*`", "", page.read_text(encoding="utf-8"))
    ):
        assert (page.parent / target).exists(), target
