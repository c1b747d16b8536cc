import io
import pickle
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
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


ROWS = [(400.0, 0.5), (400.5, -1.25), (401.0, 3)]


def lines(form):
    return "".join(form.format(*row, n=n) + "\n" for n, row in enumerate(ROWS, 1))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("x\ty\n" + lines("{n}\t{}\t{}"), "y"),
        ("x\ty\t\n" + lines("{n}\t{}\t{}\t"), "y"),
        ('"x" "y"\n' + lines('"{n}" {} {}'), "y"),
        ('"x" "y"\n' + lines('"row {n}" {} {}'), "y"),
        ("Wave length  Raw counts  Dark\n" + lines("{}  {}  0.1"), "Raw counts"),
        ("Wavelength (nm) Intensity Dark\n" + lines("{} {} 0.1"), "Intensity"),
        ("# made today\n# x y\n" + lines("{:e} {:e}"), "y"),
        ("# x,y\n" + lines("{} {}"), "y"),
        ("x,y\nnm,counts\n" + lines("{},{}"), "y"),
        ("Model,UV-2600\nScans,16\nx,y\n" + lines("{},{}"), "Y"),
        ("x\ty\n" + lines("{}\t{}") + ">>>>>End Spectral Data<<<<<\nScans: 16\n", "y"),
        ("when,y\n" + lines("2020-01-0{n} 12:30:00,{1}"), "y"),
        ("x,I:raw\n" + lines("{},{}"), "I:raw"),
        (lines("{},{}"), "2"),
        ("x,y,2\n" + lines("{0},7.5,{1}"), "2"),
        (lines("{:.2e} {:.2e}").replace("e", "D"), "2"),
    ],
)
def test_a_column_as_instruments_r_and_numpy_export_it(read, tmp_path, text, name):
    table = read(text, name)
    assert (table.values.tolist(), table.doubts) == (COLUMN, ())
    assert split_name(f"{tmp_path}/table.csv:{name}") == (tmp_path / "table.csv", name)


@pytest.mark.parametrize(
    "text",
    [
        "Raman shift y Dark current\n" + lines("{} {} 0.1"),
        "x\ty\n" + lines("{n}0\t{}\t{}"),
        "y,y\n" + lines("{},{}"),
    ],
)
def test_a_heading_that_does_not_come_out_even_is_not_guessed(read, text):
    with pytest.raises(ValueError, match=r"ambiguous.*FILE:NUMBER"):
        read(text, "y")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (
            "x, nm,y,dark\n" + lines("{},7.5,{}"),
            "finds 4 names above 3 columns, and reads column 3",
        ),
        ("t (s) y\n" + lines("{} {} 0.1"), "finds 2 names above 3 columns, and reads column 2"),
        ("x,y\n" + lines("{},{}") + "Total,2.25\n", "reads lines 2 to 4, and not line 5"),
    ],
)
def test_a_column_that_may_be_the_wrong_one_or_cut_short_is_doubted(read, text, doubt):
    table = read(text, "y")
    assert (table.values.tolist(), table.doubts) == (COLUMN, (doubt,))


def test_numbers_that_head_the_columns_are_doubted_until_the_user_says(read):
    text = "450,520\n" + 2 * lines("{1}5,{1}")
    assert "--header 1" in read(text).doubts[0]
    assert read(text, header=0).doubts == ()
    assert read(text, "520", header=1).values.tolist() == 2 * COLUMN


def test_missing_cells_are_nan_on_request(read):
    values = read("x,y\n1,NA\n2,0.5\n,#N/A\n4,\n5,nan\n", missing=True).values
    assert_array_equal(values.T, [[1, 2, np.nan, 4, 5], [np.nan, 0.5, np.nan, np.nan, np.nan]])
    with pytest.raises(ValueError, match="line 2, column 1: '1e999' is not a finite number"):
        read("1.5\n1e999\n", missing=True)


def test_a_workbook_gives_its_sheets_and_columns(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes only"])
    for title, sign in (("first", 1), ("second", -1)):
        sheet = book.create_sheet(title)
        for row in [["A title"], [], ["x", "y"], *((x, sign * y) for x, y in ROWS)]:
            sheet.append([None, *row])
    book.save(path)
    assert_array_equal(read_array(path).values, ROWS)
    assert_array_equal(read_array(path, "y", decimal="comma").values, COLUMN)
    assert "reads the sheet first" in read_array(path, "y").doubts[0]
    assert_array_equal(-read_array(path, "second:y").values, COLUMN)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        read_array(path)


def test_matlab_7_3_arrays_have_their_matlab_shape(tmp_path):
    path, matrix = tmp_path / "a.mat", np.array([[1.0, 0, 2], [0, 3, 4]])
    columns = scipy.sparse.csc_array(matrix)
    pairs = np.rec.fromarrays([matrix.T, -matrix.T], names="real,imag")
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, data in (("A", matrix.T), ("Z", pairs), ("note", np.uint16([[104], [105]]))):
            kind = "char" if name == "note" else "double"
            file.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(kind)
        sparse = file.create_group("S")
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        sparse.update(
            data=columns.data, ir=np.uint64(columns.indices), jc=np.uint64(columns.indptr)
        )
        file.create_dataset("huge", (10**7, 10**7), float, chunks=(8, 8))
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(read_array(path, "A").values, matrix)
    assert_array_equal(read_array(path, "A:3").values, matrix[:, 2:])
    assert_array_equal(read_array(path, "Z").values, matrix - 1j * matrix)
    assert_array_equal(read_array(path, "S").values.toarray(), matrix)
    for name, cause in (("note", "holds text"), ("huge", "GB of memory"), (None, "holds A, S, Z")):
        with pytest.raises(ValueError, match=cause):
            read_array(path, name)


def test_an_archive_that_overstates_its_array_is_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(header, layout)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("y.npy", header.getvalue())
    with pytest.raises(ValueError, match="ends before its shape"):
        read_array(tmp_path / "a.npz")


def test_a_mat_file_that_would_crash_its_reader_is_refused(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"y": np.ones(3), "z": np.ones(3) * 1j, "other": {"a": "text"}})
    assert_array_equal(read_array(path, "z").values, [[1j] * 3])
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x18", b"\xc8\0\0\0\x18", 1))
    with pytest.raises(ValueError, match="damaged"):
        read_array(path, "y")
