"""Every writer fails loudly, wherever in the file the space runs out."""

from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from PIL.ExifTags import IFD, Base

from lqopt.io.atomic import save_figure
from lqopt.io.formats import ARCHIVES, FIGURES, GAPS, IMAGES, SOUNDS
from lqopt.io.images.files import write_image
from lqopt.io.images.picture import Metadata, Picture
from lqopt.io.sounds.files import Recording, write_sound
from lqopt.io.sounds.gaps import write_gaps
from lqopt.io.tables.delimited import write_delimited
from lqopt.io.tables.files import write_arrays

resource = pytest.importorskip("resource")
NOISE = np.random.default_rng(0).random((6000, 2))


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def image(path):
    exif = Image.Exif()
    exif[IFD.Exif] = {Base.ExposureTime: 0.25}
    pixels = np.uint8(255 * NOISE).reshape(50, 80, 3)
    write_image(path, Picture(pixels, "RGB", metadata=Metadata(exif=exif.tobytes())))


def sound(path):
    write_sound(path, Recording(NOISE - 0.5, 16_000, "WAV", "PCM_16", {"title": "Noise"}))


def figure(path):
    save_figure(path, Figure((1, 1)))


def each_format(formats):
    return {format: suffix for suffix, format in formats.items()}.values()


WRITERS = [
    *((image, suffix) for suffix in each_format(IMAGES)),
    *((sound, suffix) for suffix in {*each_format(SOUNDS), ".ogg"}),
    *((figure, suffix) for suffix in each_format(FIGURES)),
    *((partial(write_gaps, mask=NOISE > 0.9, rate=8000), suffix) for suffix in GAPS),
    (partial(write_delimited, columns=[("x1", NOISE[:, 0].tolist())]), ".csv"),
    *((partial(write_arrays, arrays={"x1": NOISE}), suffix) for suffix in ARCHIVES),
]


@pytest.mark.parametrize(("write", "suffix"), sorted(WRITERS, key=lambda pair: pair[1]))
def test_a_file_that_is_cut_short_is_an_error(tmp_path, write, suffix):
    path = tmp_path / f"out{suffix}"
    write(path)
    size = path.stat().st_size
    for room in (0, 20, size // 3, size // 2, size - 200, size - 9, size - 1):
        path.unlink(missing_ok=True)
        with pytest.raises(OSError, match="too large"), room_for(room):
            write(path)
