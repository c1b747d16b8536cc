import ctypes
import os
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from lqopt.cli import images
from lqopt.io.images import files


def test_a_bad_file_does_not_stop_the_rest(lqopt, scans):
    Path("scans/2.png").write_bytes(Path("scans/2.png").read_bytes()[:999])
    Path("scans/notes.txt").touch()
    run = lqopt("restore scans out --save-mask masks")
    assert run.code == 1
    assert "2.png: this PNG file is truncated" in run.err
    assert "notes.txt" in run.err
    assert run.out.endswith("5 written, 1 failed\n")
    assert sorted(os.listdir("out")) == [name for name in scans if name != "2.png"]
    assert len(os.listdir("masks")) == 5


def test_nothing_is_replaced_without_force(lqopt, damaged):
    original = Path("in.png").read_bytes()
    assert lqopt("restore in.png in.png").refused("--force")
    Path("report.png").touch()
    assert lqopt("restore in.png out.png --report report.png").refused("report.png exists")
    assert (Path("in.png").read_bytes(), len(os.listdir())) == (original, 2)
    assert lqopt("restore in.png in.png --force").code == 0
    assert Path("in.png").read_bytes() != original


def test_skip_existing_resumes(lqopt, scans):
    Path("out").mkdir()
    Path("out/1.tif").write_text("earlier")
    run = lqopt("restore scans/0.png scans/1.png out --skip-existing --format tif")
    assert (run.code, run.out.splitlines()[-1]) == (0, "1 written, 1 skipped")
    assert (Path("out/1.tif").read_text(), Path("out/0.tif").exists()) == ("earlier", True)


def test_two_inputs_never_share_an_output(lqopt, scans):
    shutil.copy("scans/0.png", "0.png")
    shutil.copy("scans/0.png", "0.bmp")
    assert lqopt("restore scans 0.png out --force").refused("would both be written", code=2)
    assert lqopt("restore 0.bmp 0.png out --format png").refused("0.bmp and 0.png", code=2)
    assert not Path("out").exists()


def test_each_input_finds_its_mask_in_a_folder(lqopt, scans):
    Path("masks").mkdir()
    for row, name in enumerate(("0.png", "1-mask.bmp")):
        mask = np.zeros((64, 80), bool)
        mask[row] = True
        Image.fromarray(mask).save(f"masks/{name}")
    run = lqopt("inpaint scans/[012].png out --mask masks")
    assert run.refused("2.png: masks holds no mask named 2")
    for row in (0, 1):
        before, after = (np.asarray(Image.open(f"{name}/{row}.png")) for name in ("scans", "out"))
        assert set(np.nonzero(before != after)[0]) == {row}


def test_a_failure_while_writing_keeps_the_old_file(lqopt, damaged, monkeypatch):
    def fill_the_disk(file, format, picture):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(files, "write_raster", fill_the_disk)
    Path("out.png").write_text("old")
    assert lqopt("restore in.png out.png --force").refused("No space left")
    assert Path("out.png").read_text() == "old"


def test_ctrl_c_in_a_callback_of_the_compiler_still_stops_the_batch(lqopt, scans, monkeypatch):
    @ctypes.CFUNCTYPE(None)
    def callback():
        raise KeyboardInterrupt

    monkeypatch.setattr(images, "_check_outputs", lambda *arguments: callback())
    assert lqopt("restore scans out").refused("interrupted", code=130)
    assert os.listdir("out") == []


def test_the_bar_shows_on_a_terminal_only(lqopt, scans, monkeypatch):
    assert lqopt("restore scans/0.png scans/1.png a").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "50%|" in lqopt("restore scans/0.png scans/1.png b").err
