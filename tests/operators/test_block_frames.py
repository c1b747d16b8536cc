import pickle

import numpy as np
import pyproximal
import pytest
import scipy.fft
import scipy.ndimage

from lqopt.accelerators import threads
from lqopt.imaging.pooling import Rays, pooling
from lqopt.operators.block_dct import BlockDCT
from lqopt.operators.block_fourier import BlockFourier
from lqopt.penalties.lq import L2q, Lq
from lqopt.penalties.pooled import PooledGarrote

FRAMES = pytest.mark.parametrize("frame", [BlockDCT, BlockFourier])
BASIS = scipy.fft.dct(np.eye(3), axis=0, norm="ortho")
WINDOW = np.sin(np.pi * (np.arange(16) + 0.5) / 16)


def noise(*shape, dtype=float):
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


@FRAMES
@pytest.mark.parametrize(("block", "hop"), [(16, 8), (16, 4), (6, 2), (2, 1)])
def test_frame_is_parseval_with_a_true_adjoint_at_every_size(frame, block, hop):
    for shape in [(1, 1), (1, 37), *((n, 3) for n in range(2, 26))]:
        operator = frame(shape, block, hop)
        image = noise(operator.shape[0])
        analysed = operator.rmatvec(image)
        np.testing.assert_allclose(operator.matvec(analysed), image, atol=1e-12)
        x = noise(operator.shape[1]) + (0 if operator.clinear else 1j * noise(analysed.size)[::-1])
        assert operator.matvec(x) @ image == pytest.approx(np.vdot(x, analysed).real, abs=1e-10)


def test_an_inner_block_is_a_windowed_dct_of_the_rotated_colours():
    image = noise(40, 48, 3)
    patch = (image @ BASIS.T)[8:24, 16:32] * np.outer(WINDOW, WINDOW)[..., None]
    expected = scipy.fft.dctn(patch, axes=(0, 1), norm="ortho")
    np.testing.assert_allclose((BlockDCT(image.shape, basis=BASIS).H @ image)[2, 3], expected)


def test_an_inner_block_is_a_windowed_fourier_transform():
    image, n = noise(40, 48), np.arange(16) - 7.5
    down, across = (np.exp(-2j * np.pi * np.outer(k, n) / 16) for k in (np.arange(8) + 0.5, n))
    expected = down @ (image[8:24, 16:32] * np.outer(WINDOW, WINDOW)) @ across.T * 2**0.5 / 16
    np.testing.assert_allclose((BlockFourier(image.shape).H @ image)[2, 3], expected)


@pytest.mark.parametrize("hop", [8, 4])
def test_a_flat_image_has_two_fourier_coefficients_a_block_up_to_the_border(hop):
    coefficients = BlockFourier((24, 36), 16, hop).H @ np.ones((24, 36))
    assert ((np.abs(coefficients) > 1e-9).sum(axis=(2, 3)) == 2).all()


@FRAMES
def test_opposite_borders_do_not_meet(frame):
    image = np.zeros((45, 50))
    image[0, 0] = 1
    coefficients = frame(image.shape).H @ image
    assert not coefficients[2:].any()
    assert not coefficients[:, 2:].any()


@FRAMES
def test_channels_are_batched_and_precision_is_kept(frame):
    operator, columns = frame((9, 20, 3), basis=BASIS), noise(540, 2, dtype=np.float32)
    batch = operator.rmatmat(columns)
    np.testing.assert_allclose(batch[:, 1], operator.rmatvec(columns[:, 1]), atol=1e-5)
    assert operator.matmat(batch).dtype == np.float32
    np.testing.assert_allclose(operator.matmat(batch), columns, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (((8,),), {}, "shape must be"),
        (((8, 0),), {}, "shape must be"),
        (((8, 8), 7), {}, "even"),
        (((8, 8), 16, 5), {}, "hop must divide"),
        (((8, 8), 16, 16), {}, "hop must divide"),
        (((8, 8),), {"basis": BASIS}, "C×C"),
        (((8, 8, 3),), {"basis": 2 * BASIS}, "orthogonal"),
    ],
)
def test_bad_geometry_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        BlockDCT(*arguments, **options)


def assert_fused_equals_general(operator, penalty, channels=None, tau=0.05):
    signal = noise(operator.shape[0], channels or 1, dtype=np.float32)
    shape = operator.dims + ((channels,) if channels else ())
    x = penalty.prox(operator.rmatmat(signal.astype(float)).reshape(shape), tau)
    step = pickle.loads(pickle.dumps(operator.fused(penalty, channels, np.float32)))
    synthesis, value, energy = step(signal, tau)
    np.testing.assert_allclose(synthesis, operator.matmat(x.reshape(-1, channels or 1)), atol=2e-5)
    assert value == pytest.approx(penalty(x), rel=1e-4)
    assert energy == pytest.approx(np.vdot(x, x).real, rel=1e-4)
    assert 0 < np.count_nonzero(x) < x.size


@FRAMES
@pytest.mark.parametrize(
    "penalty",
    [
        Lq(0.5),
        Lq(0, [1, 2, 3]),
        Lq(1, 5.0),
        L2q(0.7, 4.0),
        PooledGarrote(5.0),
        PooledGarrote([1, 4, 6], coupling=0.1, pooling=0.2),
        PooledGarrote(np.linspace(1, 9, 16)[:, None], coupling=1, pooling=0),
    ],
    ids=repr,
)
def test_fused_step_equals_the_general_path(frame, penalty):
    assert_fused_equals_general(frame((21, 35, 3), basis=BASIS), penalty)
    assert_fused_equals_general(frame((21, 35)), penalty, channels=3)


@FRAMES
@pytest.mark.parametrize(("block", "hop"), [(8, 4), (8, 1), (16, 4), (24, 8), (32, 16)])
@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (3, 2, 5), (19, 277), (9, 128, 2)])
def test_fused_step_takes_any_geometry(frame, block, hop, shape):
    assert_fused_equals_general(frame(shape, block, hop), Lq(1), tau=0.5 * hop / block)


def some_blocks(operator, share):
    chosen = np.random.default_rng(0).random(operator.dims[:2]) < share
    return np.expand_dims(chosen, tuple(range(2, len(operator.dims)))).astype(float)


@FRAMES
@pytest.mark.parametrize(("block", "hop"), [(8, 4), (16, 8), (16, 4)])
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_fused_step_skips_blocks_without_a_penalty(frame, block, hop, share):
    operator = frame((301, 75, 3), block, hop, basis=BASIS)
    weights = some_blocks(operator, share)
    for penalty in (PooledGarrote(5 * weights), Lq(0.5, weights * [1, 2, 3])):
        assert_fused_equals_general(operator, penalty)


@pytest.mark.parametrize(("block", "hop"), [(16, 8), (16, 4), (24, 8)])
@pytest.mark.parametrize(("height", "share"), [(93, 1), (96, 1), (99, 1), (403, 0.5)])
def test_fused_step_does_not_depend_on_the_threads(monkeypatch, block, hop, height, share):
    monkeypatch.setattr("lqopt.operators.block_fused._GRAIN", 1)
    operator = BlockFourier((height, 30), block, hop)
    step = operator.fused(PooledGarrote(some_blocks(operator, share)), None, np.float32)
    signal, results = noise(height * 30, dtype=np.float32), []
    for count in (1, 2, 3, 7):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        results.append(step(signal, 0.02))
    for synthesis, *sums in results[1:]:
        np.testing.assert_array_equal(synthesis, results[0][0])
        assert sums == pytest.approx(results[0][1:])


def test_fused_step_declines_what_it_cannot_do():
    operator = BlockDCT((16, 16))
    assert operator.fused(Lq(0.5), None, np.float64) is None
    assert BlockDCT((16, 16), 12).fused(Lq(0.5), None, np.float32) is None
    per_block = Lq(0.5, np.arange(1, 10).reshape(3, 3, 1, 1))
    for penalty in (Lq(1.5), L2q(0.5), per_block, Lq(0.5, np.arange(16)), pyproximal.L1()):
        assert operator.fused(penalty, None, np.float32) is None


def test_the_garrote_shrinks_by_the_pooled_energy():
    x = noise(2, 2, 4, 6, 3)
    taps = np.outer([0.2, 0.6, 0.2], [0.2, 0.6, 0.2])[None, None, :, :, None]
    energy = scipy.ndimage.convolve((x**2).sum(axis=4, keepdims=True), taps, mode="nearest")
    expected = x * np.maximum(1 - 2 * 0.5 * 3 / energy, 0)
    np.testing.assert_allclose(PooledGarrote(3, pooling=0.2).prox(x, 0.5), expected)


def test_a_pooling_matrix_says_which_frequency_vouches_for_which():
    x = np.array([0.1, 10.0]).reshape(1, 1, 1, 2)
    shrunk = PooledGarrote(pooling=[[0, 1], [1, 0]]).prox(x, 0.5)
    np.testing.assert_allclose(shrunk.ravel(), [0.099, 0])
    penalty = PooledGarrote(3.0, pooling=pooling(Rays(0.4, 0.4, 0.2, 0.6, 3, 0), 16))
    assert_fused_equals_general(BlockFourier((21, 35, 3)), penalty, tau=0.1)
    with pytest.raises(ValueError, match="a block has 1×2"):
        penalty.prox(x, 1)
    for bad in (0.5, [1, 2], -np.eye(2)):
        with pytest.raises(ValueError, match="pooling must be"):
            PooledGarrote(pooling=bad)
