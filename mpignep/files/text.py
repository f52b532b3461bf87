"""The one place that decodes users' text files."""

import codecs
import re
import stat
from pathlib import Path

from mpignep.base.errors import GameError, did_you_mean

#: A text file is read whole, and its cells then take many times its size.
MAX_BYTES = 256 * 2**20
#: UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"MATLAB 5.0 MAT": "a binary MATLAB file. Save the case as a .m file, with savecase",
    b"MATLAB 7.3 MAT": "a binary MATLAB file. Save the case as a .m file, with savecase",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
#: These have the same byte in the Western and the Central European Windows code page.
_COMMON_LETTERS, _COMMON_SIGNS = "áâäçéëíîóôöúüßÁÂÄÇÉÍÎÓÔÖÚÜ", "€°µ§©–—’\xa0"
#: Any other character; or a common letter with no ASCII letter beside it, as in Cyrillic text.
_DOUBTFUL = re.compile(
    f"[^\x00-\x7f{_COMMON_LETTERS}{_COMMON_SIGNS}]|(?<![A-Za-z])[{_COMMON_LETTERS}](?![A-Za-z])"
)
#: Our files are mostly digits and separators, whose high bytes are zero in the wide encodings. So
#: the first bytes tell, and this share of zeros leaves room for names in other scripts.
_BYTES_TO_JUDGE, _OFTEN_ZERO = 4096, 0.3


class UnknownCodePage(GameError):
    """A file is not Unicode, and its letters depend on the code page."""


def read_text(path: Path, limit: int = MAX_BYTES, code_page: str | None = None) -> str:
    """A file's text, with "\\n" line ends and no byte-order mark. `limit` is in bytes.

    A file that is not Unicode is read in `code_page`. Without one, it is read only if the usual
    Windows code pages agree on it: a statistical guess misspells the few names in a short table.
    """
    data = read_bytes(path, limit)
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise GameError(f"{path} is not a text file: it is {kind}.")
    if code_page is not None:
        try:
            b"a".decode(code_page, "replace")
        except (LookupError, ValueError):
            raise GameError(
                f"There is no encoding named {code_page!r}. Try cp1252 (Western), cp1250 "
                "(Central European), cp1251 (Cyrillic) or mac_roman."
            ) from None
    encoding, start_of_text = _unicode_form(data)
    data = data[start_of_text:]
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if start_of_text or encoding != "utf-8":
            raise _undecodable(path, error, encoding) from None
        _refuse_binary(path, _tidy(data.decode("latin-1")))
        text = _decode_legacy(path, data, code_page)
    text = _tidy(text)
    _refuse_binary(path, text)
    return text


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        facts = path.stat()
        if stat.S_ISDIR(facts.st_mode):
            raise GameError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(facts.st_mode):
            # Every rank reads the file, and all but one would wait on a pipe for ever.
            raise GameError(f"{path} is a pipe or a device. Save its contents to a file.")
        if facts.st_size > limit:
            raise GameError(f"{path} has {facts.st_size:,} bytes; at most {limit:,} are read.")
        return path.read_bytes()
    except FileNotFoundError:
        raise GameError(f"{path} does not exist.{_similar_file(path)}") from None
    except OSError as error:
        raise GameError(f"{path} cannot be read: {error.strerror}.") from None


def _similar_file(path: Path) -> str:
    try:
        hint = did_you_mean(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""
    return hint if hint.endswith("?") else ""


def _unicode_form(data: bytes) -> tuple[str, int]:
    """The encoding to try, and the length of the byte-order mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    head = data[:_BYTES_TO_JUDGE]
    zero = tuple(part.count(0) > _OFTEN_ZERO * len(part) for part in (head[k::4] for k in range(4)))
    wide: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return wide.get(zero, "utf-8"), 0


def _decode_legacy(path: Path, data: bytes, code_page: str | None) -> str:
    if code_page is not None:
        try:
            return data.decode(code_page)
        except UnicodeDecodeError as error:
            raise _undecodable(path, error, code_page) from None
    text = _tidy(data.decode("cp1252", "replace"))
    if doubtful := _DOUBTFUL.search(text):
        at = doubtful.start()
        word = re.split(r"[\s,;\"]", text[max(0, at - 20) : at])[-1]
        word += re.split(r"[ \t\n,;\"]", text[at : at + 20])[0]
        raise UnknownCodePage(
            f"{path}, line {_line_of(text, at)}: the file is not UTF-8, and {word!r} is only one "
            "of several ways to read this word. Save the file as UTF-8 (in a spreadsheet, as "
            "'CSV UTF-8')."
        )
    return text


def _undecodable(path: Path, error: UnicodeDecodeError, encoding: str) -> GameError:
    before = _tidy(error.object[: error.start].decode(encoding, "replace"))
    return GameError(
        f"{path}, line {_line_of(before, len(before))}: this is not valid {encoding} text. The "
        "file is cut short, or mixes encodings. Save it again as UTF-8."
    )


def _tidy(text: str) -> str:
    # "\r\r\n" is what Python's csv module writes on Windows without newline=""; Ctrl-Z ends
    # files that DOS tools copied.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _refuse_binary(path: Path, text: str) -> None:
    if control := _CONTROL.search(text):
        raise GameError(
            f"{path} is not a text file: line {_line_of(text, control.start())} holds the "
            f"control character {ord(control[0]):#04x}. Save it as plain text."
        )


def _line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
