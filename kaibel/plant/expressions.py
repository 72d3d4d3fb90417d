"""The expression language of computed tags and simulated sensors.

Python's parser gives the syntax tree, and each permitted node becomes a function here. Nothing is
passed to `eval`, and there are no loops, so an evaluation takes a time bounded by the text's size.
"""

import ast
import math
import operator
import re
from collections import deque
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from kaibel.plant.errors import InputError

MAX_LENGTH = 500
MAX_SECONDS = 3600.0
_MAX_DEPTH = 60

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z]\w*(?:-+\w+)*)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),])"
    r"|(?P<other>\S))",
    re.ASCII,
)
_KEYWORDS = ("and", "or", "not", "if", "else")
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_OF_ONE: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "log10": math.log10,
}
_OF_SEVERAL: dict[str, Callable[..., float]] = {
    "min": min,
    "max": max,
    "mean": lambda *values: sum(values) / len(values),
}

_Node = Callable[[Mapping[str, float]], float]


class ExpressionError(InputError):
    """A text that is no expression."""


class UndefinedError(ArithmeticError):
    """An expression has no value now. The message is in an operator's words."""


class _Memory:
    """A function of its argument's past. `value` changes only in `add`."""

    value = 0.0
    is_settled = True

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._past: deque[tuple[float, float]] = deque()

    @property
    def has_begun(self) -> bool:
        return bool(self._past)

    def add(self, time_s: float, given: float) -> None:
        raise NotImplementedError


class _Lag(_Memory):
    """A first-order lag, which starts at its argument."""

    def add(self, time_s: float, given: float) -> None:
        if self._past:
            self.value -= (given - self.value) * math.expm1(
                (self._past.pop()[0] - time_s) / self._seconds
            )
        else:
            self.value = given
        self._past.append((time_s, given))


class _Rate(_Memory):
    """The change per second over a window. Until that is full, it is too small."""

    is_settled = False

    def add(self, time_s: float, given: float) -> None:
        past = self._past
        past.append((time_s, given))
        while len(past) > 1 and time_s - past[1][0] >= self._seconds - 1e-6:
            past.popleft()
        span_s = time_s - past[0][0]
        self.is_settled = span_s >= self._seconds - 1e-6
        self.value = (given - past[0][1]) / max(span_s, self._seconds)


class _Integral(_Memory):
    def add(self, time_s: float, given: float) -> None:
        if self._past:
            self.value += given * (time_s - self._past.pop()[0])
        self._past.append((time_s, given))


_WITH_MEMORY: dict[str, type[_Memory]] = {"lag": _Lag, "rate": _Rate, "integral": _Integral}


class Expression:
    """A parsed expression. One that uses `lag`, `rate` or `integral` remembers its own past."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"is longer than {MAX_LENGTH} characters")
        self.tags: list[str] = []
        """The tags that it names, in order and each once."""
        self.functions: set[str] = set()
        self._words: list[str] = []
        self._memories: list[tuple[_Memory, _Node]] = []
        try:
            tree = ast.parse(" ".join(map(self._python, _TOKEN.finditer(text))), mode="eval").body
        except (SyntaxError, MemoryError, RecursionError):
            raise ExpressionError(
                "cannot be read; look for a missing bracket, operator or value, and put spaces "
                "around a minus sign"
            ) from None
        self._root = self._node(tree, 0)
        self.is_condition = _is_condition(tree)
        """It gives 0 or 1."""

    @property
    def is_settled(self) -> bool:
        """Whether every `rate` in it has had its whole window."""
        return all(memory.is_settled for memory, _ in self._memories)

    def __call__(self, values: Mapping[str, float], time_s: float | None = None) -> float:
        """Raises `UndefinedError`. Without `time_s`, the values are kept out of its memory."""
        try:
            if time_s is None:
                if not all(memory.has_begun for memory, _ in self._memories):
                    raise UndefinedError("it has had no good reading yet")
            else:
                for memory, argument in self._memories:
                    before = memory.value
                    memory.add(time_s, argument(values))
                    if not math.isfinite(memory.value):
                        memory.value = before
                        raise OverflowError
            return self._root(values)
        except ZeroDivisionError:
            raise UndefinedError("division by zero") from None
        except OverflowError:
            raise UndefinedError("the result is too large") from None
        except ValueError:
            raise UndefinedError("a root, power or logarithm has no value") from None

    def _python(self, token: re.Match[str]) -> str:
        """A tag may hold hyphens or be a word of Python's, so each name is replaced by a number."""
        if token["other"]:
            hint = "; compare with ==" if token["other"] == "=" else ""
            raise ExpressionError(f"has {token['other']!r} at character {token.end()}{hint}")
        if token["number"]:
            if not math.isfinite(number := float(token["number"])):
                raise ExpressionError(f"has a number that is too large: {token['number']:.20}")
            return repr(number)
        if token["symbol"] or token["name"] in _KEYWORDS:
            return token[0].strip().replace("^", "**")
        self._words.append(token["name"])
        return f"_{len(self._words) - 1}"

    def _node(self, tree: ast.expr, depth: int) -> _Node:
        if depth > _MAX_DEPTH:
            raise ExpressionError("is nested too deeply; split it into several tags")

        def nodes(*parts: ast.expr) -> list[_Node]:
            return [self._node(part, depth + 1) for part in parts]

        match tree:
            case ast.Constant(value=float(number)):
                return lambda _: number
            case ast.Name(id=word):
                if (tag := self._words[int(word[1:])]) not in self.tags:
                    self.tags.append(tag)
                return operator.itemgetter(tag)
            case ast.UnaryOp(op=op, operand=operand):
                return _applied(_OPERATORS[type(op)], nodes(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return _applied(_OPERATORS[type(op)], nodes(left, right))
            case ast.Compare(left=left, ops=ops, comparators=others):
                return _compared([_OPERATORS[type(op)] for op in ops], nodes(left, *others))
            case ast.BoolOp(op=op, values=operands):
                join, parts = all if isinstance(op, ast.And) else any, nodes(*operands)
                return lambda values: float(join(part(values) for part in parts))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                then, holds, otherwise = nodes(body, test, orelse)
                return lambda values: then(values) if holds(values) else otherwise(values)
            case ast.Call(func=ast.Name(id=word), args=arguments, keywords=[]):
                return self._call(self._words[int(word[1:])], arguments, nodes(*arguments))
        raise ExpressionError("cannot be read; look for a missing operator or a stray comma")

    def _call(self, name: str, trees: list[ast.expr], arguments: list[_Node]) -> _Node:
        self.functions.add(name)
        if name in _OF_SEVERAL:
            if len(arguments) < 2:
                raise ExpressionError(f"{name}() takes two values or more")
            return _applied(_OF_SEVERAL[name], arguments)
        if name not in _OF_ONE and name not in _WITH_MEMORY:
            known = ", ".join([*_OF_ONE, *_OF_SEVERAL, *_WITH_MEMORY])
            raise ExpressionError(f"there is no function `{name}`; the functions are {known}")
        seconds = 0.0
        if name in ("lag", "rate"):
            match trees:
                case [_, ast.Constant(value=float(seconds))] if 0 < seconds <= MAX_SECONDS:
                    pass
                case _:
                    wanted = f"a value, and a number of seconds up to {MAX_SECONDS:g}"
                    raise ExpressionError(f"{name}() takes {wanted}")
        elif len(arguments) != 1:
            raise ExpressionError(f"{name}() takes one value")
        if name in _OF_ONE:
            return _applied(_OF_ONE[name], arguments)
        memory = _WITH_MEMORY[name](seconds)
        self._memories.append((memory, arguments[0]))
        return lambda _: memory.value


def _applied(function: Callable[..., float], arguments: list[_Node]) -> _Node:
    def node(values: Mapping[str, float]) -> float:
        result = float(function(*[argument(values) for argument in arguments]))
        if not math.isfinite(result):
            raise OverflowError
        return result

    return node


def _compared(comparisons: list[Callable[..., Any]], operands: list[_Node]) -> _Node:
    def node(values: Mapping[str, float]) -> float:
        pairs = pairwise(operand(values) for operand in operands)
        return float(all(holds(*pair) for holds, pair in zip(comparisons, pairs, strict=True)))

    return node


def _is_condition(tree: ast.expr) -> bool:
    is_negation = isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
    return is_negation or isinstance(tree, ast.Compare | ast.BoolOp)
