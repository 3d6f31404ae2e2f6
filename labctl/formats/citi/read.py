"""A CITI file as bias points, one for each setting of the variables other than frequency."""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from labctl.formats.citi.syntax import Body, Package, Variable, parse_citi
from labctl.formats.imported import Imported, Lines, SourceFile, quote
from labctl.formats.limits import MAX_POINTS, check_count
from labctl.formats.normalise import to_complex
from labctl.formats.numbers import has_decimal_commas, parse_row
from labctl.formats.points import to_points
from labctl.formats.sheets import FREQUENCIES, Sheet, networks_in
from labctl.formats.variables import bare_variable
from labctl.twoport.matrix import Real


def read_citi(source: SourceFile, dataset: str | None = None) -> Imported:
    sheets: list[Sheet] = []
    for package in parse_citi(source):
        sheets += _sheets(package, len(sheets), source)
    return to_points(sheets, dataset, source)


def _numbers(rows: Lines, width: int, source: SourceFile) -> Real:
    # A comma parts a pair, so it is a decimal mark only where that gives the wrong count.
    commas, table = has_decimal_commas(text for _, text in rows), []
    for line, text in rows:
        values = parse_row(text.replace(",", " "), source, line, False)
        if len(values) != width and commas and len(words := re.split(r",?\s+|;\s*", text)) == width:
            values = parse_row(" ".join(words), source, line, True)
        if len(values) != width:
            raise source.error(f"this row has {len(values)} numbers, not {width}", line)
        table.append(values)
    return np.array(table).reshape(-1, width)


def _check_length(found: float, declared: int, name: str, source: SourceFile, line: int) -> None:
    if found != declared:
        cause = f"{quote(name)} holds {found:.0f} values, but the file declares {declared}"
        raise source.error(cause + ("; it is cut" if found < declared else ""), line)


@np.errstate(all="ignore")
def _axis(variable: Variable, body: Body, source: SourceFile) -> Real:
    if body.keyword == "var_list_begin":
        values = _numbers(body.rows, 1, source)[:, 0]
        _check_length(len(values), variable.length, variable.name, source, body.line)
    else:
        rows = [(line, text.lower().removeprefix("seg").strip()) for line, text in body.rows]
        segments = _numbers(rows, 3, source).tolist()
        if not all(n >= 1 and n.is_integer() for _, _, n in segments):
            raise source.error("a segment reads 'SEG start stop count'", body.line)
        total = sum(n for _, _, n in segments)
        _check_length(total, variable.length, variable.name, source, body.line)
        values = np.concatenate([np.linspace(start, stop, int(n)) for start, stop, n in segments])
    if not np.isfinite(values).all():
        raise source.error(f"{quote(variable.name)} has a value that is not finite", body.line)
    return values


def _sheets(package: Package, before: int, source: SourceFile) -> Iterator[Sheet]:
    variables, shape = package.variables, [variable.length for variable in package.variables]
    if not variables or not package.forms:
        raise source.error("this package needs VAR and DATA lines; is it cut?", package.line)
    for count, declared, what in (
        (len(package.arrays), len(package.forms), "DATA arrays"),
        (len(package.lists), len(variables), "lists of its VARs' values"),
    ):
        if count != declared:
            cause = f"this package holds {count} {what}, but declares {declared}"
            raise source.error(cause + ("; is it cut?" if count < declared else ""), package.line)
    # The arrays come first, so that nothing is made to a size that is only declared.
    columns = {}
    for (name, form), body in zip(package.forms.items(), package.arrays, strict=True):
        if not body.rows and not networks_in([name]) and any(a.rows for a in package.arrays):
            if name.lower().rpartition(".")[2] not in ("nfmin", "sopt", "rn"):
                source.warn(f"{quote(name)} is empty, and is left out", body.line)
            continue
        _check_length(len(body.rows), math.prod(shape), name, source, body.line)
        table = _numbers(body.rows, 1 if form == "real" else 2, source)
        first, second = table[:, 0], table[:, -1]
        columns[name] = first if form == "real" else to_complex(first, second, form)
    axes = [_axis(*pair, source) for pair in zip(variables, package.lists, strict=True)]

    names = [variable.name for variable in variables]
    swept = [i for i, name in enumerate(names) if name in FREQUENCIES]
    inner = swept[0] if swept and networks_in(columns) else len(names) - 1
    stride, length = math.prod(shape[inner + 1 :]), shape[inner]
    inner_name, inner_axis = names.pop(inner), axes.pop(inner)
    check_count(before + math.prod(shape) // length, MAX_POINTS, "points", source)
    row_lines = [line for line, _ in next(body.rows for body in package.arrays if body.rows)]
    for index, values in enumerate(itertools.product(*(axis.tolist() for axis in axes))):
        setting = dict(package.constants)
        for name, value in zip(names, values, strict=True):
            setting |= bare_variable(name, value, source)
        start = index // stride * stride * length + index % stride
        rows = slice(start, start + stride * length, stride)
        own = {inner_name: inner_axis} | {name: column[rows] for name, column in columns.items()}
        yield Sheet(package.name, package.line, setting, package.comments, own, row_lines[rows])
