from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import scipy.io
from numpy.testing import assert_allclose

SIZE = 64
DCT = scipy.fft.idct(np.eye(SIZE), norm="ortho", axis=0)
TONES, SPIKES = np.zeros((2, SIZE))
TONES[[3, 17, 40]], SPIKES[[5, 50]] = (2, -1, 1.5), (1, -2)
Y = DCT @ TONES + SPIKES


def test_a_spreadsheet_column_is_split_into_tones_and_spikes(lqopt):
    cells = (f"{value:.12f}".replace(".", ",") for value in Y)
    Path("y.csv").write_text("Spannung\r\n" + "\r\n".join(cells), "utf-8-sig")
    assert lqopt("demix y.csv out.npz").code == 0
    with np.load("out.npz") as result:
        assert_allclose(result["x1"], TONES, atol=1e-3)
        assert_allclose(result["x2"], SPIKES, atol=1e-3)
        assert_allclose(result["x1_signal"] + result["x2_signal"] + result["residual"], Y)


@pytest.mark.parametrize(
    "line",
    [
        "all.mat out.mat",
        "all.mat:y out.mat -A A1 -A identity --q 0.5",
        "y.npy out.mat -A dct.csv -A all.mat:A2 --q 0.5 --q 0.7",
    ],
)
def test_matrices_come_from_files(lqopt, line):
    scipy.io.savemat("all.mat", {"y": Y, "A1": DCT, "A2": np.eye(SIZE)})
    np.save("y.npy", Y)
    np.savetxt("dct.csv", DCT, delimiter=",")
    assert lqopt(f"demix {line}").code == 0
    assert_allclose(scipy.io.loadmat("out.mat")["x1"], TONES[:, None], atol=1e-3)


def test_bad_operators_are_named(lqopt):
    np.save("y.npy", Y)
    np.save("short.npy", DCT[:10])
    assert lqopt("demix y.npy out.npz -A short.npy").refused("short.npy", "(10, 64)", "64 measure")
    assert lqopt("demix y.npy out.npz -A wavelets").refused("wavelets", "dct, fft, identity")
    assert not Path("out.npz").exists()


def test_a_time_column_is_pointed_out_and_can_be_left_out(lqopt):
    table = np.c_[np.arange(SIZE) / 300, Y]
    np.savetxt("y.csv", table, "%.5f", ",", header="time,volts", comments="")
    assert "looks like time" in lqopt("demix y.csv both.npz --effort fast --quiet").err
    assert lqopt("demix y.csv:volts out.npz --report reports/")[::2] == (0, "")
    assert_allclose(np.load("out.npz")["x2"], SPIKES, atol=1e-3)
    assert Path("reports/out-report.png").exists()


def test_matrices_that_go_unused_are_pointed_out(lqopt):
    np.savez("in.npz", y=Y, D=DCT)
    assert "and not D; -A NAME" in lqopt("demix in.npz a.npz").err
    assert lqopt("demix in.npz b.npz -A D -A identity")[::2] == (0, "")


@pytest.mark.parametrize(
    "line",
    ["y.npy A.npz -A A.npz", "y.npy A.npz -A link.npz:A", "y.npy link.npz -A A.npz", "A.npz A.npz"],
)
def test_the_output_replaces_no_file_that_is_read(lqopt, line):
    np.save("y.npy", Y)
    np.savez("A.npz", A=DCT)
    Path("link.npz").symlink_to("A.npz")
    assert lqopt(f"demix {line} --force").refused("is an input", code=2)
    assert_allclose(np.load("A.npz")["A"], DCT)


def test_csv_has_the_axis_and_the_parts_and_runs_no_formula(lqopt):
    axis = 4000 - np.arange(SIZE) ** 1.1
    np.savetxt("y.csv", np.c_[Y, axis], delimiter=",", header="volts,=cmd()", comments="")
    run = lqopt("demix y.csv both.csv --effort fast")
    assert (
        "takes column 2 (=cmd()) as a channel, though it looks like time or another axis" in run.err
    )
    assert ",'=cmd()_residual" in Path("both.csv").read_text()
    assert lqopt("demix y.csv:1 out.csv")[::2] == (0, "")
    assert Path("out.csv").read_text().startswith("'=cmd(),x1_signal,x2_signal,residual\n")
    written = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert_allclose(written[:, 0], axis, rtol=0, atol=0)
    assert_allclose(written[:, 2], SPIKES, atol=1e-3)
    assert_allclose(written[:, 1:].sum(axis=1), Y)


def test_dates_and_an_archives_times_are_axes_too(lqopt):
    Path("log.csv").write_text("when;y\n" + "".join(f"day {n};{y:e}\n" for n, y in enumerate(Y)))
    np.savez("in.npz", y=Y, t=np.arange(SIZE) / 8)
    assert lqopt("demix log.csv:y in.npz out --format tsv --effort fast").code == 0
    for name, start in (("log", ["when", "day 0", "day 1"]), ("in", ["t", "0.0", "0.125"])):
        rows = Path(f"out/{name}.tsv").read_text().splitlines()
        assert [row.split("\t")[0] for row in rows[:3]] == start
    assert "out/log.npz" in lqopt("demix log.csv:y out --effort fast").out


def test_empty_and_nan_cells_are_missing_and_get_filled(lqopt):
    cells = [f"{value:e}" for value in Y]
    cells[9], cells[30], cells[31] = "", "NaN", "NA"
    Path("y.csv").write_text("t,y\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)))
    run = lqopt("demix y.csv:y out.csv --report report.png")
    assert (run.code, "nan" in run.out) == (0, False)
    assert "takes 3 of 64 values as missing, the first in measurement 10" in run.err
    written = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert_allclose(written["x1_signal"], DCT @ TONES, atol=1e-3)
    np.save("y.npy", np.c_[Y, Y * np.nan])
    assert lqopt("demix y.npy out.npz").refused("column 2", "missing")
