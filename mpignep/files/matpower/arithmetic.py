"""The value of a MATLAB expression that converts units. It is parsed and worked out, never run."""

import ast
import re
from collections.abc import Callable, Mapping

import numpy as np

from mpignep.base.arrays import Vector

UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
NAME = r"[A-Za-z]\w*"
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED})|(?P<function>{'|'.join(FUNCTIONS)})(?=\s*\()"
    rf"|(?P<name>{NAME}(?:\.{NAME})*)(?:\s*\((?P<index>[^()]*)\))?"
    r"|(?P<sign>\.?[*/^]|[-+()])|\S",
    re.ASCII,
)
#: In letters. It bounds how deeply an expression can nest.
_LONGEST = 300


class NotFollowed(Exception):
    """The text is no conversion of units. The argument, if any, says why."""


def plain_number(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def evaluate(text: str, look_up: Callable[[str, str | None], Vector] | None = None) -> Vector:
    """One number, with no dimensions, or whole columns that are scaled by numbers.

    `look_up` gets each name, with the index that follows it in parentheses.
    """
    if len(text) > _LONGEST:
        raise NotFollowed
    # Python's parser supplies the precedence. It sees only signs, and names that are made here.
    operands: dict[str, Vector] = {}
    words = []
    for token in _TOKEN.finditer(text):
        if token["sign"] or token["function"]:
            words.append(token[0].lstrip(".").replace("^", "**"))
            continue
        words.append(f"_{len(words)}")
        if token["number"]:
            operands[words[-1]] = np.array(plain_number(token[0]))
        elif token["name"] and look_up:
            operands[words[-1]] = look_up(token["name"], token["index"])
        else:
            raise NotFollowed
    try:
        tree = ast.parse(" ".join(words), mode="eval")
    except SyntaxError:
        raise NotFollowed from None
    with np.errstate(all="ignore"):
        return _value(tree.body, operands)


def _value(node: ast.expr, operands: Mapping[str, Vector]) -> Vector:
    match node:
        case ast.Name(name) if name in operands:
            return operands[name]
        case ast.UnaryOp(sign, operand):
            return _value(operand, operands) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return _number(FUNCTIONS[name](_number(_value(argument, operands))))
        # MATLAB groups a^b^c from the left, and Python from the right.
        case ast.BinOp(_, ast.Pow(), exponent) if _has_power(exponent):
            raise NotFollowed
        case ast.BinOp(left, operator, right):
            return _combined(_value(left, operands), type(operator), _value(right, operands))
    raise NotFollowed


def _has_power(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Pow) for part in ast.walk(node))


def _combined(left: Vector, operator: type, right: Vector) -> Vector:
    if operator is ast.Mult and right.ndim:
        left, right = right, left
    if left.ndim and operator not in (ast.Mult, ast.Div):
        raise NotFollowed
    if operator is ast.Div and not _number(right):
        raise NotFollowed("it divides by zero")
    result: Vector = _OPERATORS[operator](left, _number(right))
    return result if result.ndim else _number(result)


def _number(value: Vector) -> Vector:
    if value.ndim:
        raise NotFollowed
    if not np.isfinite(value):
        raise NotFollowed("it has no finite, real value")
    return value
