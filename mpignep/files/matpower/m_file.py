"""The values that a MATLAB file assigns to a case's fields. Nothing is executed.

matpowercaseframes does not fit: it needs pandas, misreads rows that share a line, and skips
statements such as `mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3`, which change what the numbers mean.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from mpignep.base.errors import QUOTED_TEXT, GameError
from mpignep.files.matpower.arithmetic import NotFollowed
from mpignep.files.matpower.conversions import Workspace
from mpignep.files.matpower.fields import Field
from mpignep.files.matpower.text_field import CONTINUED, STRING, TextField

_COMMENT = re.compile(rf"({STRING})|[%#].*|(\.\.\..*\n)")
#: Outside the lines that hold one of these, a comment is all that follows a %.
_RARE_SIGNS = ("'", '"', "#", "...")
_PLAIN_COMMENT = re.compile("%.*")
_GAP = re.compile(r"[\s;,\x00]*")
_FUNCTION = re.compile(r"function\b[ \t]*(?:\[?([\w, \t\x00]*)\]?[ \t\x00]*=)?.*")
_END = re.compile(r"(end|endfunction|return)\b[\s;]*(end|endfunction)?[\s;]*\Z")
_LITERAL = re.compile(
    rf"([\w.]+)[ \t\x00]*=[ \t\x00]*"
    rf"(\[[^\[\]=]*\]|\{{(?:{STRING}|[^{{}}'\"=])*+\}}|{STRING}|[-+\w.]+)[ \t]*(?=[;,\n]|\Z)"
)
#: Up to a comma, a semicolon or a line's end that is outside brackets.
_STATEMENT = re.compile(r"(?:\([^()\n;]*\)|\[[^\[\]\n;]*\]|[^,;\n])+")
#: A block with no other keyword in it, so that the first `end` is its own.
_SWITCHED = re.compile(
    r"if[ \t]+\(?(\w+)\)?[ \t]*[,;\n]"
    r"(?:(?!\b(?:if|else|elseif|for|parfor|while|switch|try|function|end|endif)\b).)*+"
    r"end(?:if)?[ \t]*(?=[,;\n]|\Z)",
    re.DOTALL,
)


def read_fields(path: Path, text: str) -> dict[str, Field]:
    """The fields of the case that the file returns, in the units that it converts them to. Any
    other statement is refused."""
    text = _without_comments(text)
    space, begun, position, line = Workspace(path, ["mpc"]), False, 0, 1
    while True:
        gap = _GAP.match(text, position)
        assert gap is not None
        position, line = gap.end(), line + _count_lines(gap[0])
        if position == len(text) or _END.match(text, position):
            return space.returned()
        if not begun and (statement := _FUNCTION.match(text, position)):
            space = Workspace(path, re.findall(r"\w+", statement[1] or "") or ["mpc"])
        else:
            try:
                statement = _follow(space, text, position, line)
            except NotFollowed as refusal:
                raise _not_data(path, line, text[position:], begun, str(refusal)) from None
        begun, position, line = True, statement.end(), line + _count_lines(statement[0])


def _follow(space: Workspace, text: str, position: int, line: int) -> re.Match[str]:
    """Take in the statement at `position`, and return it."""
    found = _LITERAL.match(text, position)
    if found and (key := space.key_of(found[1])) and found[2] not in space.numbers:
        first = line + _count_lines(text[position : found.start(2)])
        space.fields[key] = TextField(space.path, found[1], line, found[2], first)
        return found
    if (found := _SWITCHED.match(text, position)) and space.numbers.get(found[1]) == 0:
        return found
    found = _STATEMENT.match(text, position)
    assert found is not None
    space.follow(found[0].replace(CONTINUED, " ").strip(), line)
    return found


def _without_comments(text: str) -> str:
    """The text with as many lines, but no comments. Block comments nest."""
    if "%{" in text or "#{" in text:
        lines, depth = text.split("\n"), 0
        for number, line in enumerate(lines):
            depth += line.strip() in ("%{", "#{")
            if depth:
                depth -= line.strip() in ("%}", "#}")
                lines[number] = ""
        text = "\n".join(lines)
    parts, done = [], 0
    for start, end in sorted({span for sign in _RARE_SIGNS for span in _lines_with(sign, text)}):
        parts += [_PLAIN_COMMENT.sub("", text[done:start]), _COMMENT.sub(_kept, text[start:end])]
        done = end
    return "".join([*parts, _PLAIN_COMMENT.sub("", text[done:])])


def _kept(found: re.Match[str]) -> str:
    return found[1] or (CONTINUED if found[2] else "")


def _lines_with(sign: str, text: str) -> Iterator[tuple[int, int]]:
    """Where each such line starts, and where the next one does."""
    end = 0
    while (at := text.find(sign, end)) >= 0:
        end = text.find("\n", at) + 1 or len(text)
        yield text.rfind("\n", 0, at) + 1, end


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def _not_data(path: Path, line: int, rest: str, begun: bool, fault: str) -> GameError:
    shown = " ".join(rest[:200].replace(CONTINUED, "\n").partition("\n")[0].split())[:QUOTED_TEXT]
    if re.match(r"[\w.]+\s*=\s*(\[[^\]=]*|\{[^}=]*)(=|\Z)", rest):
        reason = f"the bracket of {shown!r} is never closed. Is the file cut short?"
    elif not begun:
        reason = f"this is not a MATPOWER case: it starts with {shown!r}, not 'function mpc = ...'."
    else:
        what = f"cannot be followed, as {fault}" if fault else "is MATLAB code"
        reason = (
            f"{shown!r} {what}. Case files are read without being run, and only the scaling of "
            "whole columns is followed. In MATPOWER, savecase('plain.m', loadcase('this.m')) "
            "writes the case as plain numbers."
        )
    return GameError(f"{path}, line {line}: {reason}")
