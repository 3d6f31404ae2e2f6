"""Sequences and benches as people save and type them, and as editors see them."""

import codecs
import contextlib
import json
import re

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl import InputError
from labctl.sequence.bench import load_bench
from labctl.sequence.document import Document
from labctl.sequence.plan import make_plan
from runs import BENCH, DEMO, bench_of, labctl, plan_of
from support import ROOT

WAFER = (ROOT / "sequences" / "mosfet_wafer.yaml").read_text()


def typeset(text):
    return (
        text.replace(" u", " µ")
        .replace("-0.5", "−0.5")
        .replace("3 C", "3 °C")
        .replace("5 C", "5 °C")
    )


WAYS = {
    "bom": lambda t: codecs.BOM_UTF8 + typeset(t).encode(),
    "utf-16": lambda t: typeset(t).encode("utf-16"),
    "code page": lambda t: typeset(t).replace("−", "-").encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "blank lines": lambda t: ("\n" + t.replace("\n", "  \n\n")).encode(),
    "tabs": lambda t: (
        re.sub(r"(?m)^(  )+", lambda m: "\t" * (len(m[0]) // 2), t).replace(": ", ":\t").encode()
    ),
    "upper case": lambda t: t.upper().encode(),
    "lower case": lambda t: t.lower().encode(),
    "no spaces": lambda t: re.sub(r"(\d) (?=[a-zA-Z])", r"\1", t).replace("2GHz", "2e9Hz").encode(),
}


def saved(folder, text, way):
    path = folder / "my file.yaml"
    path.write_bytes(WAYS[way](text))
    return Document.read(path)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("text", [DEMO, WAFER], ids=["demo", "wafer"])
def test_a_sequence(tmp_path, text, way):
    found, clean = make_plan(saved(tmp_path, text, way)).sequence, plan_of(text).sequence
    assert repr(found).lower() == repr(clean).lower()  # a device's name keeps its case


@pytest.mark.parametrize("way", WAYS)
def test_a_bench(tmp_path, way):
    found, clean = load_bench(saved(tmp_path, BENCH, way)), bench_of()
    assert (found.roles, found.data) == (clean.roles, clean.data)
    assert found.file.room_temperature == clean.file.room_temperature


@settings(max_examples=300)
@given(st.sampled_from([(WAFER, plan_of), (DEMO, plan_of), (BENCH, bench_of)]), st.data())
def test_a_damaged_file_is_read_or_refused(case, data):
    text, read = case
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.sampled_from([0, 1, 3, 8, 30, len(text)]))
    with contextlib.suppress(InputError):
        assert read(
            text[:start] + data.draw(st.text("{}[]:,-&*!#'\n\t 0x.", max_size=3)) + text[stop:]
        ).document


def test_the_schemas_accept_every_example_and_catch_a_misspelt_key(tmp_path):
    assert labctl("init", tmp_path).status == 0
    checked = 0
    for path in tmp_path.glob("*.yaml"):
        if named := re.match(r"# yaml-language-server: \$schema=(\S+)", text := path.read_text()):
            schema = json.loads((tmp_path / named[1]).read_text())
            jsonschema.validate(yaml.safe_load(text), schema)
            checked += 1
            with pytest.raises(jsonschema.ValidationError):
                jsonschema.validate(
                    yaml.safe_load(text.replace("kind:", "knid:").replace("channel:", "chanel:")),
                    schema,
                )
    assert checked >= 8
    prober = {"driver": "velox", "address": "GPIB0::13::INSTR", "compensates_temperature": True}
    jsonschema.validate(
        {"prober": prober}, json.loads((tmp_path / "bench.schema.json").read_text())
    )
