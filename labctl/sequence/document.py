"""YAML as plain text values, each with its line, so that the schema decides what they mean.

PyYAML's own guesses (`1e9` is text, `off` is false, `010` is 8) never apply, and nothing is
constructed, so no file can run code.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from labctl.errors import InputError
from labctl.text import read_text

MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 30
MAX_VALUES = 200_000  # with every alias expanded
_NAMES = ("wafer", "devices")

KeyPath = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)


class InvalidKey(ValueError):
    """A validator's complaint about a key below the value that it was given."""

    def __init__(self, cause: str, *path: str | int) -> None:
        super().__init__(cause)
        self.path = path


class _Loader(yaml.SafeLoader):
    """A YAML parser that refuses deep nesting."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            problem = f"nested more than {MAX_DEPTH} deep"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class Document:
    """A parsed YAML file, which can place an error at the line of any key."""

    def __init__(self, text: str, name: str, folder: Path = Path(), numbered: bool = True) -> None:
        """Names of other files in it are relative to `folder`. Errors give a line if `numbered`."""
        self._numbered = numbered
        self.text, self.name, self.folder = text, name, folder.absolute()
        self._lines: dict[KeyPath, int] = {}
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"longer than {MAX_CHARACTERS:,} characters", file=name)
        plain = text.replace("\u00a0", " ")
        plain = re.sub(r"(?m)^([ \t]*)(.*)", lambda m: m[1] + m[2].replace("\t", " "), plain)
        indented = re.search(r"(?m)^ *\t[ \t]*[^\s#]", plain)
        readings, failure = [], None
        # YAML forbids tabs in indentation. They are taken if their width makes no difference.
        for width in (2, 4, 8) if indented else (2,):
            try:
                readings.append((self._parse(plain.expandtabs(width)), self._lines))
            except InputError as error:
                failure = failure or error
        if failure and not readings:
            raise failure
        self.data, self._lines = readings[0]
        if indented and any(data != self.data for data, _ in readings):
            line = plain.count("\n", 0, indented.start()) + 1
            cause = "its meaning depends on the width of a tab; indent with spaces"
            raise InputError(cause, file=name, line=line)

    def _parse(self, text: str) -> Any:
        try:
            root = yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            cause = ", ".join(filter(None, [error.context, error.problem]))
            line = error.problem_mark.line + 1 if error.problem_mark else None
            raise InputError(f"not valid YAML: {cause}", file=self.name, line=line) from None
        except yaml.YAMLError as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"not valid YAML: {cause}", file=self.name) from None
        if root is None:
            raise InputError("the file is empty", file=self.name)
        self._lines = {(): root.start_mark.line + 1}
        return self._plain(root, ())

    @classmethod
    def read(cls, path: str | Path) -> "Document":
        return cls(read_text(path), str(path), Path(path).parent)

    def error(self, path: Sequence[str | int], cause: str) -> InputError:
        known = tuple(path)
        while known not in self._lines:
            known = known[:-1]
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
        return InputError(
            cause, file=self.name, line=self._lines[known] if self._numbered else None, key=key
        )

    def validate(self, model: type[Model], path: KeyPath = (), data: Any = None) -> Model:
        """The document as a model, or `data` that stands at `path` in it."""
        try:
            return model.model_validate(self.data if data is None else data)
        except ValidationError as error:
            problem = error.errors()[0]
        # Pydantic's location also names the branches of unions, which are not in the file.
        for part in problem["loc"]:
            if (*path, part) in self._lines:
                path = (*path, part)
        raised = problem.get("ctx", {}).get("error")
        if problem["type"] == "missing":
            raise self.error((*path, problem["loc"][-1]), "this key is required")
        if raised is not None:
            raise self.error((*path, *getattr(raised, "path", ())), str(raised))
        cause = problem["msg"].split(",")[0] if "parsing" in problem["type"] else problem["msg"]
        cause = cause.replace("Input should be", "expected").replace("a valid ", "a ")
        cause = cause.replace("a integer", "a whole number")
        given = f", not '{problem['input']}'" if isinstance(problem["input"], str) else ""
        raise self.error(path, cause + given)

    def _plain(self, node: yaml.Node, path: KeyPath) -> Any:
        if len(self._lines) > MAX_VALUES or len(path) > MAX_DEPTH:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise InputError(f"more than {limits} once its aliases are expanded", file=self.name)
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise self.error(path, f"YAML tags such as '{node.tag}' are not allowed")
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            self._lines.update(
                {(*path, i): n.start_mark.line + 1 for i, n in enumerate(node.value)}
            )
            return [self._plain(item, (*path, i)) for i, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        # A `<<` merge goes first, so that keys written here override it and keep their lines.
        for key, value in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(path, "a key must be a plain word")
            if key.value == "<<" and isinstance(value, yaml.MappingNode) and value is not node:
                merged |= self._plain(value, path)
                continue
            # Keys may be in any case. Quantities and the user's own names stay as they are.
            verbatim = re.search(r"^\W*\d", key.value) or path == _NAMES
            name = key.value if verbatim else key.value.lower()
            here = (*path, name)
            first, self._lines[here] = self._lines.get(here), key.start_mark.line + 1
            if name in mapping:
                raise self.error(here, f"duplicate key, first given on line {first}")
            mapping[name] = self._plain(value, here)
        return merged | mapping
