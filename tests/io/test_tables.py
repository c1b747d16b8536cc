import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from lqopt.io.formats import split_name
from lqopt.io.tables.files import read_array, write_arrays

MATRIX = [[0.5, -1.25], [1234.5, 2e-5]]
COLUMN = [[0.5], [-1.25], [3]]


@pytest.fixture
def read(tmp_path):
    def read(text, name=None, *, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_array(tmp_path / "table.csv", name, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25\n1234.5,2e-5",
        "a,b\r\n\r\n0.5, -1.25\r\n1234.5, 2E-05\r\n\r\n,\r\n",
        "Results; run two\na;b\n0,5;-1,25\n1.234,5;0,00002\n",
        "sep=;\n0.5;-1.25;\n1234.5;2e-5;\n",
        "0,5\t−1,25\r1\u00a0234,5\t2E-05\r",
        '"0,5","-1,25"\n"1234,5","2e-5"\n',
        '0.5,-1.25\n"1,234.5",2e-5\n',
        "# from savetxt\n   5.0e-01  -1.25e+00\n 1234.5   2e-5\n",
        ",0,1\n0,0.5,-1.25\n1,1234.5,2e-05\n",
        '"","V1","V2"\n"1",0.5,-1.25\n"2",1234.5,2e-05\n',
        ",,\n,0.5,-1.25\n,1234.5,2e-5\n",
        "０．５,-1.25\n1234.5,2e-5",
    ],
)
def test_a_matrix_as_programs_and_people_save_it(read, text):
    assert_array_equal(read(text).values, MATRIX)


@pytest.mark.parametrize(
    "text",
    ["0.5\n-1.25\n3\n", "y (µV)\n0.5\n-1.25\n3", "0,50\n-1,25\n3,00\n", "y\n0,5\n-1,25\n3\n"],
)
def test_a_single_column(read, text):
    assert_array_equal(read(text).values, COLUMN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("heading", ["", "Größe\n"])
def test_encodings(read, encoding, heading):
    assert_array_equal(read(heading + "0.5\n-1.25\n3\n", encoding=encoding).values, COLUMN)


def test_complex_numbers_as_matlab_and_numpy_write_them(read):
    assert_array_equal(read("1+2i,-3i\n(1e0-2.5j),4\n").values, [[1 + 2j, -3j], [1 - 2.5j, 4]])


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1,5\n2,25\n", [[1, 5], [2, 25]], [[1.5], [2.25]]),
        ("1.234;2\n3;4\n", [[1.234, 2], [3, 4]], [[1234, 2], [3, 4]]),
        ("1,234\t2\n3\t4\n", [[1234, 2], [3, 4]], [[1.234, 2], [3, 4]]),
    ],
)
def test_what_reads_two_ways_needs_the_decimal_mark(read, text, point, comma):
    with pytest.raises(ValueError, match=r"line 1: .*--decimal"):
        read(text)
    assert_array_equal(read(text, decimal="point").values, point)
    assert_array_equal(read(text, decimal="comma").values, comma)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n\n1.5,2\n3\n", "line 4 has 1 cells, but line 3 has 2"),
        ("1,2,3\n4,,6\n", "line 2, column 2: the cell is empty"),
        ("NaN\n1\n", "line 1, column 1: 'NaN' is not a finite number"),
        ("#DIV/0!\n1\n", "line 1, column 1: '#DIV/0!'"),
        ("1.5x\n2\n", "line 1, column 1: '1.5x'"),
        ("1\n2\ntotal\n", "line 3, column 1: 'total'"),
        ("1,5;2\n3.25;4\n", "line 2, column 1: '3.25' does not have the decimal mark"),
        ("0,1,2\n0.5,0.25,1.5\n", "line 1 may be data or the numbers of the columns"),
        ('y\n1.5\n""\n2\n', "line 3, column 1: the cell is empty"),
        ("a,b\n", "no numbers"),
        ("", "empty"),
    ],
)
def test_bad_tables_are_refused_with_their_line(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_what_is_passed_over_is_told(read):
    assert read("about 0.5\n1\n\n2\n3\n").doubts == (
        "takes 'about 0.5' as a heading",
        "skips line 3, which holds no number",
    )
    assert read("ch1,ch2\n1.5,2\n\n3,4\n\n5,6\n\n").doubts == ()


def test_an_empty_cell_under_a_title_is_no_missing_value(read):
    assert_array_equal(read('Report\n""\nlevel\n0.5\n-1.25\n3\n').values, COLUMN)


def test_a_column_is_chosen_by_its_heading(read):
    text = "day,level,remark\n2020-01-01,0.5,\n2020-01-02,-1.25,wet\n2020-01-03,3,\n"
    assert_array_equal(read(text, "level").values, COLUMN)
    with pytest.raises(ValueError, match="no single column is headed 'depth'"):
        read(text, "depth")


@pytest.mark.parametrize("name", ["data.npz", "data.MAT"])
def test_archives_hold_arrays_by_name(tmp_path, name):
    write_arrays(tmp_path / name, {"A": np.array(MATRIX), "y": np.arange(3.0)})
    assert_array_equal(read_array(*split_name(f"{tmp_path / name}:A")).values, MATRIX)
    with pytest.raises(ValueError, match=f"holds A, y; name one as {name}:NAME"):
        read_array(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated"):
        read_array(tmp_path / name, "y")


def test_sparse_matrices_stay_sparse(tmp_path):
    matrix = scipy.sparse.csc_array(MATRIX)
    scipy.sparse.save_npz(tmp_path / "a.npz", matrix)
    scipy.io.savemat(tmp_path / "a.mat", {"A": matrix})
    for path in tmp_path.iterdir():
        assert_array_equal(read_array(path).values.toarray(), MATRIX)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", y=trap)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for name, cause in (("a.npy", "pickled"), ("a.npz", "pickled"), ("b.npy", "damaged")):
        with pytest.raises(ValueError, match=cause):
            read_array(tmp_path / name)
    assert not (tmp_path / "sprung").exists()
