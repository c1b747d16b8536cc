import struct
import zlib
from dataclasses import replace

import numpy as np
import png
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from PIL.ExifTags import IFD, Base

from lqopt.io.images.files import read_image, write_image
from lqopt.io.images.picture import Picture, resampled

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description tiff:Orientation="1"/></x:xmpmeta>'


def noise(*channels, dtype=np.uint8, size=(10, 14)):
    values = np.random.default_rng(0).random((*size, *channels))
    return (values if np.dtype(dtype).kind == "f" else values * np.iinfo(dtype).max).astype(dtype)


def read(path, limit=500):
    return read_image(path, limit)


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({Base.Make: "Maker", Base.Orientation: orientation})
    exif[IFD.Exif] = {Base.DateTimeOriginal: "2020:01:02 03:04:05", Base.ExposureTime: 0.25}
    exif[IFD.GPSInfo] = {1: "N"}
    return exif.tobytes()


def pillow_array(path):
    with Image.open(path) as image:
        return np.asarray(image)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".webp", ".PNG"])
@pytest.mark.parametrize("channels", [(3,), (4,)])
def test_8_bit_samples_survive_lossless_formats(tmp_path, suffix, channels):
    samples = noise(*channels)
    samples[0, :, 3:] = 0
    Image.fromarray(samples).save(tmp_path / "in.png")
    picture = read(tmp_path / "in.png")
    assert picture.pixels.shape == (10, 14, 3)
    assert write_image(tmp_path / f"é à{suffix}", picture) == ()
    assert_array_equal(pillow_array(tmp_path / f"é à{suffix}"), samples)
    assert_array_equal(read(tmp_path / f"é à{suffix}").samples(), samples)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png_survives(tmp_path, channels):
    rows = noise(channels, dtype=np.uint16).reshape(10, -1)
    writer = png.Writer(14, 10, bitdepth=16, greyscale=channels < 3, alpha=channels % 2 == 0)
    with open(tmp_path / "in.png", "wb") as file:
        writer.write(file, rows.tolist())
    picture = read(tmp_path / "in.png")
    assert (picture.alpha is not None) == (channels % 2 == 0)
    assert write_image(tmp_path / "out.png", picture) == ()
    assert_array_equal(list(png.Reader(bytes=(tmp_path / "out.png").read_bytes()).read()[2]), rows)


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
@pytest.mark.parametrize(
    "options",
    [{"compression": "lzw", "predictor": True}, {"byteorder": ">"}, {"tile": (16, 16)}],
)
def test_deep_tiff_survives(tmp_path, dtype, options):
    samples = noise(3, dtype=dtype)
    tifffile.imwrite(tmp_path / "in.tif", samples, photometric="rgb", **options)
    assert write_image(tmp_path / "out.tif", read(tmp_path / "in.tif")) == ()
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), samples, strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (3, 3), (1, 4, 3), (4, 1, 3), (6, 7, 5)])
def test_tiff_keeps_awkward_shapes(tmp_path, shape):
    samples = noise(size=shape)
    write_image(tmp_path / "out.tif", Picture.of(samples))
    assert_array_equal(read(tmp_path / "out.tif").pixels, samples, strict=True)


def test_tiff_planes_stay_planes(tmp_path):
    planes = noise(3).transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    assert_array_equal(read(tmp_path / "a.tif").pixels, noise(3))
    write_image(tmp_path / "b.tif", read(tmp_path / "a.tif"))
    assert_array_equal(tifffile.imread(tmp_path / "b.tif"), planes)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_min_is_white_keeps_its_values_or_else_its_look(tmp_path, dtype):
    tifffile.imwrite(tmp_path / "a.tif", noise(dtype=dtype), photometric="miniswhite")
    picture = read(tmp_path / "a.tif")
    assert write_image(tmp_path / "b.tif", picture) == ()
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.pages.first.photometric.name == "MINISWHITE"
        assert_array_equal(file.asarray(), noise(dtype=dtype))
    assert "inverts" in write_image(tmp_path / "b.png", picture)[0]
    assert np.abs(pillow_array(tmp_path / "b.png") / 65535 + noise(dtype=float) - 1).max() < 1e-4


def test_a_tiff_that_does_not_say_what_is_white_is_not_inverted(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noise())
    photometric, threshholding = (struct.pack("<HHI", code, 3, 1) for code in (262, 263))
    path.write_bytes(path.read_bytes().replace(photometric, threshholding))
    assert write_image(tmp_path / "b.npy", read(path)) == ("drops the further TIFF tags",)
    assert_array_equal(np.load(tmp_path / "b.npy"), noise())


@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
def test_a_transparent_grey_and_the_background_survive_at_every_depth(tmp_path, depth):
    rows = noise(dtype=np.uint16) >> (16 - depth)
    key, gain = int(rows[0, 0]), (65535 if depth == 16 else 255) // (2**depth - 1)
    writer = png.Writer(14, 10, greyscale=True, bitdepth=depth, transparent=key, background=1)
    with open(tmp_path / "in.png", "wb") as file:
        writer.write(file, rows.tolist())
    write_image(tmp_path / "out.png", read(tmp_path / "in.png"))
    *_, written, info = png.Reader(bytes=(tmp_path / "out.png").read_bytes()).read()
    written = np.array(list(written))
    assert_array_equal(written[:, ::2], rows * gain)
    assert_array_equal(written[:, 1::2] == 0, rows == key)
    assert info["background"] == (gain,)


def test_lesser_png_chunks_are_kept_or_named(tmp_path):
    path = tmp_path / "in.png"
    Image.fromarray(noise(3)).quantize(4).save(path)
    header, palette, *rest = png.Reader(bytes=path.read_bytes()).chunks()
    kept = {b"sBIT": bytes([5, 6, 5]), b"pHYs": struct.pack(">IIB", 1, 4, 0), b"prVt": b"mine"}
    with open(path, "wb") as file:
        others = [(b"bKGD", b"\2"), (b"hIST", bytes(8))]
        png.write_chunks(file, [header, *kept.items(), palette, *others, *rest])
    assert "drops the PNG chunks hIST" in write_image(tmp_path / "out.png", read(path))
    written = dict(png.Reader(bytes=(tmp_path / "out.png").read_bytes()).chunks())
    assert written.items() >= {**kept, b"bKGD": struct.pack(">3H", *palette[1][6:9])}.items()
    assert {"drops the PNG chunks sBIT, prVt, bKGD", "drops the scale or pixel aspect"} <= set(
        write_image(tmp_path / "out.bmp", read(path))
    )


def test_an_unusual_bmp_is_not_called_damaged(tmp_path):
    masks = (0xFF000000, 0xFF0, 0xFF0000)
    info = struct.pack("<I2i2H6I3I", 40, 1, 1, 1, 32, 3, 4, 0, 0, 0, 0, *masks)
    (tmp_path / "in.bmp").write_bytes(struct.pack("<2sI4xI", b"BM", 70, 66) + info + bytes(4))
    with pytest.raises(ValueError, match="this kind of BMP is not supported"):
        read(tmp_path / "in.bmp")


def test_gif_keeps_every_pixel_that_is_in_its_palette(tmp_path):
    Image.fromarray(noise(3, size=(40, 50))).quantize(256).save(tmp_path / "in.gif", transparency=7)
    picture = read(tmp_path / "in.gif")
    assert write_image(tmp_path / "same.gif", picture) == ()
    pixels = picture.pixels.copy()
    pixels[0, picture.alpha[0] > 0] ^= 1
    assert "nearest" in write_image(tmp_path / "new.gif", replace(picture, pixels=pixels))[0]
    for name in ("same.gif", "new.gif"):
        with Image.open(tmp_path / "in.gif") as before, Image.open(tmp_path / name) as after:
            assert_array_equal(np.asarray(after.convert("RGBA")), before.convert("RGBA"))
    assert "256 colours" in write_image(tmp_path / "a.gif", Picture.of(noise(3, size=(40, 50))))[0]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp"])
@pytest.mark.parametrize(("mode", "shown"), [("P", "RGB"), ("1", "L")])
def test_palettes_and_single_bits_are_widened(tmp_path, suffix, mode, shown):
    image = Image.fromarray(noise(3)).convert(mode)
    image.save(tmp_path / f"in{suffix}")
    picture = read(tmp_path / f"in{suffix}")
    assert_array_equal(picture.pixels, np.asarray(image.convert(shown)), strict=True)
    assert "widens" in picture.changes[0]


def test_a_transparent_palette_entry_becomes_alpha(tmp_path):
    image = Image.fromarray(noise(3)).quantize(4)
    image.save(tmp_path / "in.png", transparency=2)
    assert_array_equal(read(tmp_path / "in.png").alpha == 0, np.asarray(image) == 2)


def test_cmyk_is_kept_where_it_can_be_and_is_never_taken_for_rgba(tmp_path):
    image = Image.frombytes("CMYK", (14, 10), noise(4).tobytes())
    image.save(tmp_path / "in.tif")
    picture = read(tmp_path / "in.tif")
    assert picture.alpha is None
    for name in ("out.tif", "out.jpg"):
        write_image(tmp_path / name, picture)
        assert read(tmp_path / name).colours == "CMYK"
        assert np.abs(pillow_array(tmp_path / name) - noise(4).astype(int)).mean() < 4
    assert "converts CMYK to RGB" in write_image(tmp_path / "out.png", picture)
    assert_array_equal(pillow_array(tmp_path / "out.png"), np.asarray(image.convert("RGB")))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_exif_rotation_is_applied_once(tmp_path, orientation, suffix):
    source, target = tmp_path / f"in{suffix}", tmp_path / "out.png"
    Image.fromarray(noise(3)).save(source, exif=camera_exif(orientation))
    write_image(target, read(source))
    with Image.open(source) as before, Image.open(target) as after:
        assert_array_equal(np.asarray(after), np.asarray(ImageOps.exif_transpose(before)))
        assert after.getexif().get(Base.Orientation, 1) == 1
        assert after.getexif()[Base.Make] == "Maker"


@pytest.mark.parametrize("first", [".jpg", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("second", [".jpg", ".png", ".tif", ".webp"])
def test_metadata_passes_from_format_to_format(tmp_path, first, second):
    Image.fromarray(noise(3)).save(
        tmp_path / "in.jpg", icc_profile=ICC, exif=camera_exif(), xmp=XMP, dpi=(300, 150)
    )
    changes = write_image(tmp_path / f"a{first}", read(tmp_path / "in.jpg"))
    changes += write_image(tmp_path / f"b{second}", read(tmp_path / f"a{first}"))
    with Image.open(tmp_path / f"b{second}") as image:
        exif = image.getexif()
        assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
        assert exif.get_ifd(IFD.Exif)[Base.ExposureTime] == 0.25
        assert (exif[Base.Make], exif.get_ifd(IFD.GPSInfo)) == ("Maker", {1: "N"})
        if ".webp" in (first, second):
            assert "drops the resolution" in changes
        else:
            assert image.info["dpi"] == pytest.approx((300, 150), abs=0.1)


def test_16_bit_png_keeps_its_profile_text_and_gamma(tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "Łódź")
    info.add(b"gAMA", struct.pack(">I", 100_000))
    Image.fromarray(noise(dtype=np.uint16)).save(tmp_path / "a.png", pnginfo=info, icc_profile=ICC)
    write_image(tmp_path / "b.png", read(tmp_path / "a.png"))
    with Image.open(tmp_path / "b.png") as image:
        assert [image.info[key] for key in ("Title", "gamma", "icc_profile")] == ["Łódź", 1, ICC]


def test_private_tiff_tags_survive_a_change_of_byte_order_but_not_of_size(tmp_path):
    scale = (33550, "d", 3, (0.5, 0.25, 0.0), True)
    tifffile.imwrite(tmp_path / "a.tif", noise(), byteorder=">", extratags=[scale])
    picture = read(tmp_path / "a.tif")
    write_image(tmp_path / "b.tif", picture)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.pages.first.tags[33550].value == (0.5, 0.25, 0.0)
    assert "TIFF tags" in resampled(picture, noise(size=(20, 28))).changes[0]


@pytest.mark.parametrize("orientation", [1, 5, 6])
def test_ycbcr_tiff_is_converted(tmp_path, orientation):
    grey = Image.fromarray(noise())
    grey.convert("YCbCr").save(
        tmp_path / "in.tif", compression="tiff_lzw", tiffinfo={274: orientation}
    )
    shown = {1: noise(), 5: noise().T, 6: np.rot90(noise(), -1)}[orientation]
    assert_array_equal(read(tmp_path / "in.tif").pixels, np.dstack([shown] * 3))


@pytest.mark.parametrize("kind", [0, 1, 2])
def test_tiff_keeps_the_meaning_of_a_fourth_channel_and_a_microscope_its_scale(tmp_path, kind):
    options = {"resolution": (2.5, 2.5), "resolutionunit": "none", "description": "µm".encode()}
    tifffile.imwrite(tmp_path / "a.tif", noise(4), extrasamples=[kind], metadata=None, **options)
    assert write_image(tmp_path / "b.tif", read(tmp_path / "a.tif")) == ()
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        page = file.pages.first
        assert (page.photometric.name, page.extrasamples) == ("RGB", (kind,))
        assert (page.resolution, page.resolutionunit, page.description) == ((2.5, 2.5), 1, "µm")


def test_damaged_exif_does_not_cost_the_image(tmp_path):
    Image.fromarray(noise(3)).save(tmp_path / "in.jpg", exif=b"Exif\0\0nothing but words")
    changes = write_image(tmp_path / "out.tif", read(tmp_path / "in.jpg"))
    assert changes == ("drops the damaged EXIF data",)


def test_what_a_format_cannot_hold_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise(4, dtype=np.uint16), iccprofile=ICC)
    picture = read(tmp_path / "in.tif")
    to_jpeg = "; ".join(write_image(tmp_path / "out.jpg", picture))
    assert all(word in to_jpeg for word in ("alpha", "16-bit samples to 8", "lossy"))
    assert "drops the ICC profile" in write_image(tmp_path / "out.bmp", picture)
    assert_array_equal(pillow_array(tmp_path / "out.bmp"), np.rint(noise(4, dtype=np.uint16) / 257))


@pytest.mark.parametrize("white", [1, 255])
def test_floats_become_16_bits_on_their_usual_scale(tmp_path, white):
    (change,) = write_image(tmp_path / "out.png", Picture.of(noise(dtype=float) * white))
    assert f"{white} as white" in change
    assert_array_equal(pillow_array(tmp_path / "out.png"), np.rint(noise(dtype=float) * 65535))


def test_npy_is_mapped(tmp_path):
    np.save(tmp_path / "in.npy", noise(3))
    assert isinstance(read(tmp_path / "in.npy").pixels, np.memmap)


def test_the_contents_decide_the_format_not_the_name(tmp_path):
    Image.fromarray(noise()).save(tmp_path / "in.jpg", "PNG")
    assert_array_equal(read(tmp_path / "in.jpg").pixels, noise())


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".webp", ".gif", ".npy"])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.97])
def test_truncated_files_are_refused(tmp_path, suffix, kept):
    path = tmp_path / f"in{suffix}"
    write_image(path, Picture.of(noise(3, size=(40, 50))))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"", "empty"),
        (b"hello", "not an image"),
        (b"8BPS\0\1", "this is PSD.*magick .*in.png .*in.tif"),
    ],
)
def test_other_files_are_refused(tmp_path, contents, cause):
    (tmp_path / "in.png").write_bytes(contents)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "in.png")


@pytest.mark.parametrize("format", ["GIF", "PNG", "WEBP", "MPO"])
def test_several_pages_are_refused(tmp_path, format):
    first, second = Image.fromarray(noise(3)), Image.fromarray(255 - noise(3))
    first.save(tmp_path / "in", format, save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="holds 2 pages"):
        read(tmp_path / "in")


def test_a_stack_cut_after_its_first_page_is_refused(tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, noise(size=(2, 10, 14)), metadata=None)
    with tifffile.TiffFile(path) as file:
        second = file.pages[1].offset
    path.write_bytes(path.read_bytes()[:second])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_previews_are_not_pages(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        file.write(noise(3)[::2, ::2], subfiletype=1)
        file.write(noise(3))
    image = Image.fromarray(noise(3))
    image.save(tmp_path / "in.jpg", "MPO", save_all=True, append_images=[image.reduce(2)])
    for name in ("in.tif", "in.jpg"):
        picture = read(tmp_path / name)
        assert picture.pixels.shape == (10, 14, 3)
        assert "preview" in picture.changes[0]


def test_the_pixel_limit_is_judged_from_the_header(tmp_path):
    path = tmp_path / "in.png"
    Image.fromarray(noise()).save(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", 30_000, 20_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(ValueError, match="600 megapixels, past the limit of 500"):
        read(path)


@pytest.mark.parametrize("suffix", [".jpg", ".tif", ".bmp", ".webp", ".gif", ".fits", ".npy"])
def test_the_pixel_limit_holds_in_every_format(tmp_path, suffix):
    write_image(tmp_path / f"in{suffix}", Picture.of(noise()))
    read(tmp_path / f"in{suffix}", 141e-6)
    with pytest.raises(ValueError, match="--max-megapixels"):
        read(tmp_path / f"in{suffix}", 139e-6)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]]), "pickled"),
        (np.zeros((3, 8, 9)), r"\(height, width, channels\)"),
        (np.zeros(5), "shape"),
        (np.zeros((4, 4), complex), "real numbers"),
    ],
)
def test_arrays_that_are_no_images_are_refused(tmp_path, array, cause):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "in.npy")


@pytest.mark.parametrize("name", ["out.jpg", "out.tif"])
def test_accents_in_exif_survive_a_turn(tmp_path, name):
    exif, artist = Image.Exif(), "Zoë".encode()
    exif.update({Base.Orientation: 6, Base.Artist: artist, IFD.Exif: {Base.LensMake: artist}})
    Image.new("RGB", (4, 3)).save(tmp_path / "in.jpg", exif=exif)
    write_image(tmp_path / name, read_image(tmp_path / "in.jpg", 1))
    assert (tmp_path / name).read_bytes().count(artist + b"\0") == 2


def test_fractions_in_further_tiff_tags_survive(tmp_path):
    white = (Base.WhitePoint, "2I", 2, (31, 100, 33, 100), True)
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((3, 4), "u1"), byteorder=">", extratags=[white])
    write_image(tmp_path / "out.tif", read_image(tmp_path / "in.tif", 1))
    with Image.open(tmp_path / "out.tif") as image:
        assert image.tag_v2[Base.WhitePoint] == (0.31, 0.33)


def test_the_spare_byte_of_a_bmp_is_alpha_if_it_varies(tmp_path):
    rgba = np.arange(48, dtype=np.uint8).reshape(3, 4, 4)
    Image.fromarray(rgba).save(tmp_path / "in.bmp")
    assert_array_equal(read_image(tmp_path / "in.bmp", 1).samples(), rgba)
    rgba[..., 3] = 0
    Image.fromarray(rgba).save(tmp_path / "in.bmp")
    assert_array_equal(read_image(tmp_path / "in.bmp", 1).samples(), rgba[..., :3])
