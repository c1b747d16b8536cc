import os
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal


def sdr(path, clean):
    return 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(soundfile.read(path)[0] - clean))


def test_declipped_peaks_are_turned_down_or_written_as_floats(lqopt, chord):
    loud = 3 * chord
    soundfile.write("clipped.wav", loud.clip(-1, 1), 8000, "PCM_16")
    run = lqopt("declip clipped.wav out.flac --effort fast --report report.png")
    decibels = float(re.search(r"lowers the gain by (\S+) dB", run.err)[1])
    assert soundfile.info("out.flac").subtype == "PCM_16"
    assert sdr("out.flac", loud * 10 ** (-decibels / 20)) > sdr("clipped.wav", loud) + 10
    assert Path("report.png").exists()
    assert lqopt("declip clipped.wav out.wav --effort fast --float")[::2] == (0, "")
    restored, unclipped = soundfile.read("out.wav")[0], np.abs(loud) < 0.999
    assert restored.max() > 1.3
    assert_array_equal(restored[unclipped], soundfile.read("clipped.wav")[0][unclipped])


def test_declick_changes_only_what_its_mask_shows(lqopt, chord):
    clicked = chord.copy()
    clicked[1000::2000] += 0.375
    soundfile.write("clicks.aiff", clicked, 8000, "PCM_24")
    assert lqopt("declick clicks.aiff out.aiff --save-mask mask.npy").code == 0
    kept = ~np.load("mask.npy")
    assert sdr("out.aiff", chord) > sdr("clicks.aiff", chord) + 15
    assert_array_equal(soundfile.read("out.aiff")[0][kept], clicked[kept])


@pytest.mark.parametrize("command", ["declick", "declip", "dehum --frequency 400"])
def test_what_was_removed_and_the_result_add_up_to_the_input(lqopt, chord, command):
    damaged = chord.clip(-0.7 * chord.max(), 0.7 * chord.max())
    if command != "declip":
        damaged = chord + 0.1 * np.sin(2 * np.pi * 400 * np.arange(len(chord)) / 8000)[:, None]
        damaged[1000::2000] += 0.375
    soundfile.write("in.wav", damaged, 8000, "FLOAT")
    assert lqopt(f"{command} in.wav out.wav --strength 1.5 --save-removed gone.wav").code == 0
    before, after, gone = (soundfile.read(f"{name}.wav")[0] for name in ("in", "out", "gone"))
    assert abs(gone).max() > 0.02
    assert abs(after + gone - before).max() < 1e-6


def test_dehum_removes_the_frequency_that_is_named(lqopt, chord):
    tone = 0.2 * np.sin(2 * np.pi * 400 * np.arange(len(chord)) / 8000)
    soundfile.write("hum.wav", chord + tone[:, None], 8000)
    assert lqopt("dehum hum.wav out.wav --frequency 400").code == 0
    assert sdr("out.wav", chord) > 20


def test_inpaint_fills_the_gaps_of_a_recording(lqopt, chord):
    holed = chord.copy()
    holed[4000:4080] = holed[12_000:12_040] = 0
    soundfile.write("holed.wav", holed, 8000, "PCM_24")
    np.save("mask.npy", np.isin(np.arange(len(chord)), np.r_[4000:4080, 12_000:12_040]))
    assert lqopt("inpaint holed.wav a.wav --gaps 0.5-0.51,0:01.5-0:01.505").code == 0
    assert lqopt("inpaint holed.wav b.wav --mask mask.npy").code == 0
    assert sdr("a.wav", chord) > sdr("holed.wav", chord) + 10
    assert Path("a.wav").read_bytes() == Path("b.wav").read_bytes()
    assert lqopt("inpaint holed.wav c.wav").refused("--gaps or --mask")


@pytest.mark.parametrize("command", ["declip", "declick", "dehum"])
@pytest.mark.parametrize("frames", [1, 3000])
def test_short_silence_stays(lqopt, command, frames):
    soundfile.write("in.wav", np.zeros(frames), 44_100)
    report = "--report report.png" if (command, frames) == ("dehum", 1) else ""
    assert lqopt(f"{command} in.wav out.wav {report}")[::2] == (0, "")
    assert Path("out.wav").read_bytes() == Path("in.wav").read_bytes()


def test_bad_recordings_get_one_line_and_write_nothing(lqopt, chord):
    Path("cut.wav").write_bytes(Path("in.wav").read_bytes()[:5000])
    Path("empty.wav").touch()
    Path("text.wav").write_text("hello")
    soundfile.write("nan.wav", np.where(chord > 0.4, np.nan, chord), 8000, "FLOAT")
    files = os.listdir()
    causes = {"cut": "truncated", "empty": "is empty", "text": "not audio", "nan": "NaN"}
    for name, cause in causes.items():
        assert lqopt(f"declick {name}.wav out.wav").refused(f"{name}.wav", cause)
    assert os.listdir() == files
