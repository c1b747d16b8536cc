import subprocess
import sys
from typing import get_args

import pytest

from lqopt import __version__, imaging
from lqopt.cli import arguments
from lqopt.restoration import Effort


def test_help_imports_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "lqopt", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "declick" in run.stdout
    assert "lqopt.cli" in imported
    assert not imported & {"numpy", "scipy", "numba", "pylops", "PIL", "matplotlib"}


def test_version(lqopt):
    assert lqopt("--version") == (0, f"lqopt {__version__}\n", "")


def test_the_choices_are_those_of_the_recipes():
    assert arguments.NOISE_KINDS == imaging.NOISE_KINDS
    assert get_args(Effort) == arguments.EFFORTS
    assert imaging.separate.__kwdefaults__["scale"] == arguments.TEXTURE_SCALE


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("polish a.png b.png", "polish"),
        ("restore a.png", "OUT"),
        ("restore a.png b.heic", "must end in"),
        ("declip a.wav b.png", "must end in"),
        ("restore a.png b.png --format tif", "contradicts"),
        ("restore a.png b.png c.png", "c.png is not one"),
        ("restore a.png b.png --report b.png", "two outputs"),
        ("restore a.png b.png --report a.png --force", "a.png is an input"),
        ("restore a.png b.png --report b.heic", "b.heic must end in"),
        ("declick a.wav b.wav --save-mask b.png", ".txt"),
        ("restore a.png b.png --forc", "--forc"),
        ("upscale a.png b.png --factor 1.5", "whole number"),
        ("inpaint a.wav b.wav --gaps 2-1", "must end after"),
        ("dehum a.wav b.wav --frequency nan", "above 0"),
        ("restore a.png b.png --jobs 0", "above 0"),
    ],
)
def test_misuse_gets_one_line_and_code_2(lqopt, tmp_path, line, cause):
    assert lqopt(line).refused(cause, code=2)
    assert not list(tmp_path.iterdir())
