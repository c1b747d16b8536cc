import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import soundfile
from PIL import Image

from lqopt.cli import main
from lqopt.datasets.images import photograph, salt_and_pepper


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, *words, code=1):
        """Whether it failed with one line that has all the words."""
        return (self.code, self.err.count("\n")) == (code, 1) and all(w in self.err for w in words)


@pytest.fixture
def lqopt(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and checks that it leaves no drafts."""
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", DeprecationWarning)  # As Python does for a user.

    def run(line, *more):
        code = main([*line.split(), *more])
        assert not list(tmp_path.rglob(".lqopt*"))
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def clean():
    return photograph()[160:224, 200:280]


@pytest.fixture
def damaged(lqopt, clean):
    """A photograph with salt and pepper, also saved as in.png."""
    image, _ = salt_and_pepper(clean, 0.2, seed=0)
    Image.fromarray(image).save("in.png")
    return image


@pytest.fixture
def scans(lqopt, clean):
    """A folder of six damaged photographs."""
    Path("scans").mkdir()
    for seed in range(6):
        Image.fromarray(salt_and_pepper(clean, 0.2, seed=seed)[0]).save(f"scans/{seed}.png")
    return [f"{seed}.png" for seed in range(6)]


@pytest.fixture
def chord(lqopt):
    """Two seconds of stereo at 8 kHz with a peak of 0.5, also saved as in.wav."""
    time = np.arange(16_000)[:, None, None] / 8000
    sound = np.sin(2 * np.pi * time * [[[233, 587, 871], [311, 523, 977]]]).sum(axis=2) / 6
    soundfile.write("in.wav", sound, 8000, "PCM_24")
    return soundfile.read("in.wav")[0]
