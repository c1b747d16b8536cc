import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_array_equal

from lqopt.parallel.tiles import ALIGNMENT, HALO, lay_tiles, map_tiles, surrounding


@pytest.mark.parametrize("zoom", [1, 2, 3, 16])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5000), (801, 1345, 3), (900, 700, 40)])
def test_tiles_cover_each_pixel_once_and_keep_to_the_grid_of_blocks(shape, zoom):
    covered = np.zeros(shape[:2], int)
    for tile in lay_tiles(shape, zoom=zoom):
        covered[tile.inner] += 1
        assert all(span.start * zoom % ALIGNMENT == 0 for span in tile.outer)
    assert_array_equal(covered, 1)


def test_a_filter_within_the_halo_gives_the_same_in_tiles():
    def widest(patch):
        return scipy.ndimage.maximum_filter(patch, 2 * HALO + 1), patch.size

    image = np.random.default_rng(0).random((900, 1500))
    out = np.empty_like(image)
    sizes = map_tiles(widest, [image], [out])
    assert_array_equal(out, widest(image)[0])
    assert max(sizes)[0] < image.size / 4


def test_the_surrounding_window_is_aligned_and_has_a_halo():
    mask = np.zeros((300, 300, 3), bool)
    assert surrounding(mask) is None
    mask[100, 10, 2] = mask[110, 200, 0] = True
    assert surrounding(mask) == (slice(64, 143), slice(0, 233))
