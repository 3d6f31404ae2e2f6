"""As much of TSP's Lua as remote control uses: assignments and calls, on dotted names."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from labctl_sim.twins.base import CommandError

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NAME = r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*"
_TOKEN = re.compile(rf"""{_NUMBER}|{_NAME}|"[^"]*"|'[^']*'|\S""")


class Call(NamedTuple):
    name: str
    arguments: list["Expression"]


Expression = Call | str  # a call, or one token


def runtime_error(cause: str) -> CommandError:
    return CommandError(-286, f"TSP Runtime error at line 1: {cause}")


class Interpreter:
    def __init__(self) -> None:
        self.values: dict[str, Any] = {"true": True, "false": False}
        self.getters: dict[str, Callable[[], Any]] = {}
        self.setters: dict[str, Callable[[float], None]] = {}
        self.functions: dict[str, Callable[[list[Any]], list[Any] | None]] = {}

    def run(self, line: str) -> None:
        """The whole line is compiled first, so after a syntax error none of it has run."""
        for target, expression in _statements(_TOKEN.findall(line)[::-1]):
            results = self._evaluate(expression)
            if target is not None:
                self._assign(target, results[0] if results else None)

    def _assign(self, name: str, value: Any) -> None:
        if "." not in name:
            self.values[name] = value
        elif name not in self.setters:
            raise runtime_error(f"cannot set {name}")
        elif isinstance(value, bool) or not isinstance(value, int | float):
            raise runtime_error(f"{name} needs a number")
        else:
            self.setters[name](value)

    def _evaluate(self, expression: Expression) -> list[Any]:
        if isinstance(expression, Call):
            if expression.name not in self.functions:
                raise runtime_error(f"attempt to call {expression.name} (a nil value)")
            results = [self._evaluate(argument) for argument in expression.arguments]
            # As in Lua, only the last argument can give more than one value.
            arguments = [(values or [None])[0] for values in results[:-1]]
            arguments += results[-1] if results else []
            return self.functions[expression.name](arguments) or []
        if expression[0] in "'\"":
            return [expression[1:-1]]
        if re.fullmatch(_NUMBER, expression):
            return [float(expression)]
        if expression in self.getters:
            return [self.getters[expression]()]
        if expression in self.values:
            return [self.values[expression]]
        table = expression.rpartition(".")[0]
        known = (*self.values, *self.getters, *self.functions)
        if table and not any(name.startswith(table + ".") for name in known):
            raise runtime_error(f"attempt to index {table} (a nil value)")
        return [None]


def _statements(tokens: list[str]) -> list[tuple[str | None, Expression]]:
    """Targets and expressions, from a stack of tokens."""
    statements: list[tuple[str | None, Expression]] = []
    while tokens:
        first = _expression(tokens)
        if isinstance(first, Call):
            statements.append((None, first))
        elif re.fullmatch(_NAME, first) and _take(tokens, "="):
            statements.append((first, _expression(tokens)))
        else:
            raise _syntax_error(tokens)
        _take(tokens, ";")
    return statements


def _expression(tokens: list[str]) -> Expression:
    if not tokens or (len(tokens[-1]) == 1 and not tokens[-1].isalnum()):
        raise _syntax_error(tokens)
    token = tokens.pop()
    if not _take(tokens, "("):
        return token
    arguments: list[Expression] = []
    while not _take(tokens, ")"):
        if arguments and not _take(tokens, ","):
            raise _syntax_error(tokens)
        arguments.append(_expression(tokens))
    return Call(token, arguments)


def _take(tokens: list[str], symbol: str) -> bool:
    return bool(tokens) and tokens[-1] == symbol and bool(tokens.pop())


def _syntax_error(tokens: list[str]) -> CommandError:
    near = tokens[-1] if tokens else "<eof>"
    return CommandError(-285, f"TSP Syntax error at line 1: unexpected symbol near `{near}'")
