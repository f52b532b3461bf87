"""Arrays in .npz and Matrix Market files. A shape is checked before its numbers are read."""

import re
import zipfile
from collections.abc import Callable
from math import prod
from pathlib import Path

import numpy as np

from mpignep.base.arrays import Entries, Vector, as_entries, join_entries
from mpignep.base.errors import QUOTED_TEXT, GameError, did_you_mean
from mpignep.files.text import read_text

#: In one array; for a sparse matrix, of its entries. A small file may declare any size, and this
#: one already takes 800 MB.
MAX_NUMBERS = 100_000_000

Shape = tuple[int, ...]
#: Raises GameError for a shape that the field cannot have.
ShapeCheck = Callable[[Shape], object]

_SPARSE_PARTS = {"format.npy", "shape.npy", "data.npy"}
_BANNER = "%%MatrixMarket matrix coordinate real general"
_BANNER_WORDS = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("general", "symmetric", "skew-symmetric"),
)
#: NumPy reads a header whole before it judges its length. No plain array's is this long.
_MOST_HEADER_BYTES = 2**16
#: Those of a long double, the widest real number.
_MOST_ITEM_BYTES = 16
#: A hint looks at no more of an archive's names, since it may list them all.
_MOST_HINTED = 50


def check_count(count: int, what: object) -> None:
    if count > MAX_NUMBERS:
        raise GameError(f"{what} has {count:,} numbers; at most {MAX_NUMBERS:,} are read.")


def read_npz(path: Path, name: str | None, default: str, check: ShapeCheck) -> Vector | Entries:
    """The array `name`. Without a name: SciPy's sparse matrix, the file's one unnamed array, or
    the array `default`."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            if name is None and _SPARSE_PARTS.issubset(members):
                return _sparse(path, archive, check)
            name = name or ("arr_0" if members == ["arr_0.npy"] else default)
            if f"{name}.npy" not in members:
                held = [member.removesuffix(".npy") for member in members[:_MOST_HINTED]]
                raise GameError(
                    f"{path} has no array {name!r}.{did_you_mean(name, held)} Name one as in "
                    f'"{path.name}:NAME".'
                )
            check(_declared_shape(path, archive, f"{name}.npy"))
            return _array(archive, f"{name}.npy")
    except (GameError, MemoryError):
        raise
    except PermissionError as error:
        raise GameError(f"{path} cannot be read: {error.strerror}.") from None
    except Exception as error:  # zipfile, zlib, NumPy and SciPy raise a dozen kinds between them.
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise GameError(
            f"{path} is damaged, or is not an .npz file ({cause}). Copy it again, or save it "
            "with numpy.savez or scipy.sparse.save_npz."
        ) from None


def _declared_shape(
    path: Path, archive: zipfile.ZipFile, member: str, kinds: str = "biuf"
) -> Shape:
    """A member's shape, if it holds what its header says and that is not too much."""
    facts, what = archive.getinfo(member), f"{path}: {member.removesuffix('.npy')!r}"
    # zipfile bounds what it unpacks at a time only for these two.
    if facts.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("NumPy does not use this compression")
    with archive.open(member) as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        if not old and int.from_bytes(stream.peek(4)[:4], "little") > _MOST_HEADER_BYTES:  # type: ignore[attr-defined]
            raise ValueError("an array's header is too long")
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, kind = read(stream)
        start = stream.tell()
    if kind.hasobject:
        raise GameError(
            f"{what} holds Python objects, which are never unpickled. Save plain arrays; a "
            "sparse matrix needs a file of its own, from scipy.sparse.save_npz."
        )
    if kind.kind not in kinds or kind.itemsize > _MOST_ITEM_BYTES:
        raise GameError(f"{what} must hold real numbers, not {kind.name}.")
    check_count(prod(shape), what)
    if start + prod(shape) * kind.itemsize != facts.file_size:
        raise ValueError("an array's length is not the one in its header")
    return shape


def _array(archive: zipfile.ZipFile, member: str) -> Vector:
    # This reads to the member's end, where zipfile compares its checksum.
    with archive.open(member) as stream, np.errstate(over="ignore"):
        return np.lib.format.read_array(stream, allow_pickle=False).astype(np.float64, copy=False)


def _sparse(path: Path, archive: zipfile.ZipFile, check: ShapeCheck) -> Entries:
    from scipy.sparse import load_npz

    for member in archive.namelist():
        kinds = {"format.npy": "SU", "data.npy": "biuf"}.get(member, "biu")
        if prod(_declared_shape(path, archive, member, kinds)) > 2 and member == "shape.npy":
            raise ValueError("it has more than two dimensions")
    check(tuple(int(length) for length in _array(archive, "shape.npy")))
    with path.open("rb") as stream:
        matrix = load_npz(stream)
    if hasattr(matrix, "indptr"):
        # SciPy's compiled routines trust these indices.
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("indptr falls")
    return as_entries(matrix, str(path))


def read_matrix_market(path: Path, check: ShapeCheck) -> Vector | Entries:
    """Not by scipy.io.mmread, which reads the decimal comma in 2,5 as the end of the number 2."""
    banner, _, text = read_text(path).lstrip().partition("\n")
    layout, field, symmetry = _banner(path, banner)
    # Fortran writes exponents with a D.
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", re.sub(r"%.*", "", text))
    sizes, _, body = text.lstrip().partition("\n")
    sparse = layout == "coordinate"
    if not re.fullmatch(r"[0-9]{1,18}(\s+[0-9]{1,18})" + ("{2}" if sparse else ""), sizes.strip()):
        raise GameError(
            f"{path}: the first line after the comments must give the numbers of rows"
            f"{', columns and entries' if sparse else ' and columns'}, not {sizes.strip()[:40]!r}."
        )
    height, width, *listed = map(int, sizes.split())
    check((height, width))
    if symmetry != "general" and height != width:
        raise GameError(f"{path}: a {symmetry} matrix must be square.")
    skew = symmetry == "skew-symmetric"
    stored = height * width if symmetry == "general" else height * (height + 1 - 2 * skew) // 2
    count = listed[0] if sparse else stored
    check_count(count if sparse else height * width, path)
    numbers = _lines_of_numbers(path, body, 1 if not sparse else 2 if field == "pattern" else 3)
    if len(numbers) != count:
        raise GameError(
            f"{path} announces {count:,} entries, but has {len(numbers):,}. It is cut short, or "
            "its line of sizes needs correcting."
        )
    if sparse:
        entries = _coordinates(path, numbers, (height, width))
    elif symmetry == "general":
        return numbers.reshape(width, height).T
    else:
        columns, rows = np.triu_indices(height, skew)
        entries = Entries(rows, columns, numbers[:, 0], (height, width))
    return entries if symmetry == "general" else _mirrored(path, entries, skew)


def _banner(path: Path, line: str) -> list[str]:
    words = line.lower().split()
    if len(words) != 5 or words[0].lstrip("%") != "matrixmarket":
        raise GameError(f"{path} is not a Matrix Market file: it must start like {_BANNER!r}.")
    for word, known in zip(words[1:], _BANNER_WORDS, strict=True):
        if word not in known:
            raise GameError(f"{path}, line 1: {word!r} is not read.{did_you_mean(word, known)}")
    return words[2:]


def _lines_of_numbers(path: Path, body: str, width: int) -> Vector:
    if not body.strip():
        return np.zeros((0, width))
    lines = body.split("\n")
    try:
        numbers = np.loadtxt(lines, ndmin=2, comments=None)
        if numbers.shape[1] == width:
            return numbers
    except ValueError:
        pass
    number = r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity|nan)"
    good = re.compile(rf"(?i)\s*(({number}(\s+|$)){{{width}}})?")
    wrong = next((line for line in lines if not good.fullmatch(line)), "")
    content = ("one number", "a row and a column", "a row, a column and a value")[width - 1]
    raise GameError(
        f"{path}: the line {wrong.strip()[:QUOTED_TEXT]!r} must be {content}, with decimal "
        "points and only spaces between numbers."
    )


def _coordinates(path: Path, numbers: Vector, shape: tuple[int, int]) -> Entries:
    places = numbers[:, :2]
    inside = ((places >= 1) & (places <= shape) & (places == places.round())).all(axis=1)
    if not inside.all():
        row, column = places[inside.argmin()]
        raise GameError(
            f"{path}: the entry ({row:.15g}, {column:.15g}) is not in a matrix of shape {shape}. "
            "Matrix Market counts from 1."
        )
    rows, columns = places.astype(np.int64).T - 1
    values = numbers[:, 2] if numbers.shape[1] == 3 else np.ones(len(numbers))
    return Entries(rows, columns, values, shape)


def _mirrored(path: Path, entries: Entries, skew: bool) -> Entries:
    beside = entries.where(entries.rows != entries.columns)
    keys = beside.rows * beside.shape[0] + beside.columns
    if np.isin(keys, beside.columns * beside.shape[0] + beside.rows).any():
        raise GameError(
            f"{path} lists entries on both sides of the diagonal, which would count twice. "
            "Write 'general' at the end of line 1, or keep one side."
        )
    mirror = Entries(beside.columns, beside.rows, beside.values * (-1 if skew else 1), beside.shape)
    return join_entries([(entries, 0, 0), (mirror, 0, 0)], entries.shape)
