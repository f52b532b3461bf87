"""Arrays beside a game folder's files, as NumPy and SciPy write them."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
from game_folder_tools import read_all, refusal
from scipy import sparse

from mpignep.files.game_folder.reading import read_game_folder

GENERAL = np.array([[1.5, 0, -2], [0, 0, 1 / 3], [4e-300, 7, 0]])
MATRICES = {
    "general": GENERAL,
    "symmetric": GENERAL + GENERAL.T,
    "skew-symmetric": GENERAL - GENERAL.T,
}
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def folder_with(tmp_path, line, size=3, public="rows = 3"):
    (tmp_path / "agents").mkdir()
    (tmp_path / "game.toml").write_text(f"format = 1\nagents = 1\n{public}\n")
    (tmp_path / "agents/0.toml").write_text(f"size = {size}\n{line}\n")
    return tmp_path / "agents"


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("symmetry", MATRICES)
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, form):
    agents = folder_with(tmp_path, 'A = "A.mtx"')
    scipy.io.mmwrite(agents / "A.mtx", form(MATRICES[symmetry]), symmetry=symmetry, precision=17)
    np.testing.assert_array_equal(read_all(tmp_path)["A"].T, MATRICES[symmetry])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (BANNER.replace("real", "pattern") + "3 3 1\n2 3", 1),
        (BANNER.upper() + "\n% note\n\n 3\t3\t1 \n\n 2\t3\t2.5D+01 % more\n\n", 25),
        (BANNER + "3 3 2\n2 3 1\n2 3 .5\n", 1.5),
    ],
)
def test_matrix_market_as_others_write_it(tmp_path, text, value):
    (folder_with(tmp_path, 'A = "A.mtx"') / "A.mtx").write_text(text)
    np.testing.assert_array_equal(read_all(tmp_path)["A"].T, [[0, 0, 0], [0, 0, value], [0, 0, 0]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3 3 1\n1 1 1\n", "is not a Matrix Market file"),
        (BANNER.replace("real", "complex") + "3 3 1\n1 1 1 0\n", "'complex' is not read"),
        (BANNER + "3 3 1\n1 1 2,5\n", "'1 1 2,5' must be a row, a column and a value"),
        (BANNER + "3 3 2\n1 1 2.5\n", "announces 2 entries, but has 1"),
        (BANNER + "3 3 1\n0 1 2.5\n", "counts from 1"),
        (BANNER + "3 3 1\n1 1.5 2\n", "(1, 1.5) is not in a matrix"),
        (BANNER + "3 3 1\n1 1 nan\n", "A holds NaN"),
        (BANNER + "3 3\n1 1 1\n", "rows, columns and entries"),
        (BANNER + "3 999999999999 1\n1 1 1\n", "must be 3 × 3"),
        (BANNER + "3 3 999999999999\n1 1 1\n", "at most 100,000,000"),
        (BANNER.replace("general", "symmetric") + "3 3 2\n1 2 1\n2 1 1\n", "would count twice"),
    ],
)
def test_bad_matrix_market(tmp_path, text, words):
    (folder_with(tmp_path, 'A = "A.mtx"') / "A.mtx").write_text(text)
    assert words in refusal(tmp_path)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "dia", "bsr"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_sparse_npz(tmp_path, form, kind):
    matrix = getattr(sparse, f"{form}_{kind}")(GENERAL)
    sparse.save_npz(folder_with(tmp_path, 'A = "A.npz"') / "A.npz", matrix)
    np.testing.assert_array_equal(read_all(tmp_path)["A"].T, GENERAL)


@pytest.mark.parametrize(
    "array", [np.asfortranarray(GENERAL), GENERAL.astype(">f4"), GENERAL > 0, GENERAL.astype("i1")]
)
def test_dense_npz(tmp_path, array):
    np.savez_compressed(folder_with(tmp_path, 'A = "A.npz"') / "A.npz", array)
    np.testing.assert_array_equal(read_all(tmp_path)["A"].T, array)


def test_a_large_sparse_matrix_stays_sparse(tmp_path):
    agents = folder_with(tmp_path, 'A = "A.npz"\ncost.Q = "A.npz"', 200_000, "rows = 200_000")
    sparse.save_npz(agents / "A.npz", sparse.coo_array(([2.0], ([7], [9])), (200_000, 200_000)))
    agent = read_game_folder(tmp_path).build(0)
    assert agent.A.nnz == agent.cost.Q.nnz == 1


def test_a_graph_as_arrays(tmp_path):
    weights = np.array([[0, 2, 0], [2, 0, 1.0], [0, 1, 0]])
    sparse.save_npz(tmp_path / "weights.npz", sparse.csr_array(weights))
    scipy.io.mmwrite(tmp_path / "weights.mtx", sparse.coo_array(weights), symmetry="symmetric")
    np.savez(tmp_path / "edges.npz", graph=[[0, 1, 2], [1, 2, 1]])
    agents = folder_with(tmp_path, "")
    for agent in (1, 2):
        (agents / f"{agent}.toml").write_text("size = 1")
    for name in ("weights.npz", "weights.mtx", "edges.npz"):
        (tmp_path / "game.toml").write_text(f'format = 1\nagents = 3\ngraph = "{name}"')
        np.testing.assert_array_equal(read_all(tmp_path)["graph"], weights)


class LeavesATrace:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    agents = folder_with(tmp_path, 'A = "A.npz"')
    np.savez(agents / "A.npz", A=np.array([LeavesATrace(tmp_path / "trace")]))
    assert "never unpickled" in refusal(tmp_path)
    assert not (tmp_path / "trace").exists()


@pytest.mark.parametrize("array", [GENERAL * 1j, GENERAL.astype("U5")])
def test_only_real_numbers_are_read(tmp_path, array):
    np.savez(folder_with(tmp_path, 'A = "A.npz"') / "A.npz", A=array)
    assert "must hold real numbers" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("shape", "length", "words"),
    [
        ((10**9, 10**9), 72, "at most 100,000,000"),
        ((3, 3), 32 * 10**6, "length is not the one in its header"),
        ((2000, 2000), 32 * 10**6, "must be 3 × 3"),
    ],
)
def test_too_much_is_refused_before_it_is_unpacked(tmp_path, shape, length, words):
    header = io.BytesIO()
    facts = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, facts)
    path = folder_with(tmp_path, 'A = "A.npz"') / "A.npz"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("A.npy", header.getvalue() + bytes(length))
    tracemalloc.start()
    try:
        assert words in refusal(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 4 * 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("indptr", "indices"), [([0, 1, 1, 1], [99]), ([0, 10**6, 0, 0], [0])])
def test_sparse_indices_outside_the_matrix(tmp_path, indptr, indices):
    parts = {"format": "csr", "shape": (3, 3), "data": [1.0], "indptr": indptr, "indices": indices}
    np.savez(folder_with(tmp_path, 'A = "A.npz"') / "A.npz", **parts)
    assert "is damaged" in refusal(tmp_path)
