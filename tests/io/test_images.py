import struct
import zlib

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


def test_tiff_planes_and_inverted_grey_are_read_as_shown(tmp_path):
    planes = noise(3).transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "b.tif", noise(), photometric="miniswhite")
    assert_array_equal(read(tmp_path / "a.tif").pixels, noise(3))
    assert_array_equal(read(tmp_path / "b.tif").pixels, 255 - noise())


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


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".webp", ".npy"])
@pytest.mark.parametrize("kept", [0.01, 0.5, 0.97])
def test_truncated_files_are_refused(tmp_path, suffix, kept):
    path = tmp_path / f"in{suffix}"
    write_image(path, Picture.of(noise(3, size=(40, 50))))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


@pytest.mark.parametrize(
    ("contents", "cause"), [(b"", "empty"), (b"hello", "not an image"), (b"GIF89a", "this is GIF")]
)
def test_other_files_are_refused(tmp_path, contents, cause):
    (tmp_path / "in.png").write_bytes(contents)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "in.png")


@pytest.mark.parametrize("format", ["TIFF", "PNG", "WEBP", "MPO"])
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


@pytest.mark.parametrize("suffix", [".jpg", ".tif", ".bmp", ".webp", ".npy"])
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
