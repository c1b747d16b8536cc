import re
import struct
import uuid
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from lqopt.io.sounds.files import read_sound, write_sound
from lqopt.io.sounds.gaps import read_gaps, write_gaps
from lqopt.io.sounds.xiph import survey_ogg

RATE = 8000
NOISE = np.random.default_rng(0).uniform(-1, 1, (70_000, 2))
NOISE[:2] = [[-1], [1]]


def read(path):
    return read_sound(path, path.with_name(uuid.uuid4().hex))


def make(path, subtype=None, samples=NOISE, **options):
    soundfile.write(path, samples, RATE, subtype, **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "subtype"),
    [
        *((".wav", name) for name in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        *((".aiff", name) for name in ("PCM_S8", "PCM_16", "PCM_24", "PCM_32", "FLOAT")),
        *((".flac", name) for name in ("PCM_S8", "PCM_16", "PCM_24")),
        *((suffix, name) for suffix in (".w64", ".caf") for name in ("PCM_24", "FLOAT")),
        (".wav", "ALAW"),
    ],
)
def test_lossless_files_survive_bit_for_bit(tmp_path, suffix, subtype):
    source, target = make(tmp_path / f"in{suffix}", subtype), tmp_path / f"É t{suffix.upper()}"
    assert write_sound(target, read(source)) == ()
    assert_array_equal(soundfile.read(target)[0], soundfile.read(source)[0])
    assert (soundfile.info(target).subtype, soundfile.info(target).samplerate) == (subtype, RATE)


def test_ogg_keeps_its_length_and_says_that_it_is_lossy(tmp_path):
    source = make(tmp_path / "in.ogg", samples=NOISE[:9001] / 4)
    assert "lossy" in write_sound(tmp_path / "out.ogg", read(source))[0]
    assert soundfile.read(tmp_path / "out.ogg")[0].shape == (9001, 2)


@pytest.mark.parametrize("name", ["out.wav", "out.flac"])
@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_above_full_scale_lower_the_gain_by_what_is_said(tmp_path, name, sign):
    loud = sign * np.abs(NOISE) * 1.9
    sound = replace(read(make(tmp_path / "in.wav", "PCM_16")), samples=loud)
    (warning,) = write_sound(tmp_path / name, sound)
    assert "by 5.58 dB" in warning
    assert_allclose(soundfile.read(tmp_path / name)[0], loud * 10 ** (-5.58 / 20), atol=2**-16)


def test_floats_on_request_keep_the_level(tmp_path):
    sound = replace(read(make(tmp_path / "in.wav", "PCM_16")), samples=np.float32(2 * NOISE))
    assert write_sound(tmp_path / "out.wav", sound, as_float=True) == ()
    assert_array_equal(soundfile.read(tmp_path / "out.wav")[0], sound.samples)
    with pytest.raises(ValueError, match="FLAC cannot hold"):
        write_sound(tmp_path / "out.flac", sound, as_float=True)


def test_tags_survive_and_losses_are_named(tmp_path):
    with soundfile.SoundFile(tmp_path / "in.wav", "w", RATE, 2, "PCM_32") as file:
        file.title = "Étude"
        file.write(NOISE / 2)
    with open(tmp_path / "in.wav", "ab") as file:
        file.write(b"cue " + struct.pack("<II", 4, 0))
    assert write_sound(tmp_path / "out.flac", read(tmp_path / "in.wav")) == (
        "drops the cue points",
        "changes the sample format from Signed 32 bit PCM to Signed 24 bit PCM",
    )
    assert read(tmp_path / "out.flac").tags["title"] == "Étude"


@pytest.mark.parametrize(
    ("format", "order", "name"), [("WAV", "<", b"bext"), ("AIFF", ">", b"ID3 ")]
)
def test_further_chunks_survive_in_their_own_format(tmp_path, format, order, name):
    source, target = make(tmp_path / "in", format=format), tmp_path / f"out.{format}"
    chunk = struct.pack(f"{order}4sI", name, 29) + bytes(29 + 1)
    source.write_bytes(source.read_bytes() + chunk)
    assert write_sound(target, read(source)) == ()
    written = target.read_bytes()
    assert written.endswith(chunk)
    assert struct.unpack_from(f"{order}I", written, 4) == (len(written) - 8,)
    assert_array_equal(soundfile.read(target)[0], soundfile.read(source)[0])


def test_the_speaker_layout_survives(tmp_path):
    source = make(tmp_path / "in.wav", samples=np.tile(NOISE[:99], 3), format="WAVEX")
    data = source.read_bytes()
    source.write_bytes(data[:40] + struct.pack("<I", 0x60F) + data[44:])  # 5.1, to the sides.
    write_sound(tmp_path / "out.wav", read(source))
    assert (tmp_path / "out.wav").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("suffix", ["flac", "ogg"])
def test_further_tags_survive_in_flac_and_are_named_elsewhere(tmp_path, suffix):
    source = tmp_path / f"in.{suffix}"
    with soundfile.SoundFile(source, "w", RATE, 2) as file:
        file.title = "s=Bach"
        file.write(NOISE[:999] / 2)
    data = re.sub(rb"(?i)title=s=Bach", b"LYRICIST=Ann", source.read_bytes())
    source.write_bytes(data)
    if suffix == "ogg":  # The edit has spoiled a checksum, so only its pages can be walked.
        with source.open("rb") as file:
            assert [extra.label for extra in survey_ogg(file).extras] == ["the tags lyricist"]
    else:
        assert write_sound(tmp_path / "out.wav", read(source)) == ("drops the tags lyricist",)
        assert write_sound(tmp_path / "out.flac", read(source)) == ()
        assert b"LYRICIST=Ann" in (tmp_path / "out.flac").read_bytes()
        assert_array_equal(soundfile.read(tmp_path / "out.flac")[0], soundfile.read(source)[0])


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "CAF", "AIFF", "FLAC", "OGG"])
@pytest.mark.parametrize("lost", [4, 5000, -30])
def test_truncated_files_are_refused(tmp_path, format, lost):
    path = make(tmp_path / "in", samples=NOISE[:20_000] / 2, format=format)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_files_that_do_not_state_their_length_are_not_truncated(tmp_path):
    wav, flac = make(tmp_path / "in.wav"), make(tmp_path / "in.flac")
    for path, start, unknown in ((wav, 40, b"\xff" * 4), (flac, 22, bytes(4))):
        data = path.read_bytes()
        path.write_bytes(data[:start] + unknown + data[start + 4 :])
        assert read(path).samples.shape == NOISE.shape


def test_empty_chained_and_foreign_files_are_refused(tmp_path):
    make(tmp_path / "empty.wav", samples=NOISE[:0])
    ogg = make(tmp_path / "chain.ogg", samples=NOISE[:100])
    ogg.write_bytes(2 * ogg.read_bytes())
    (tmp_path / "text.wav").write_text("hello")
    for name, cause in (
        ("empty.wav", "empty"),
        ("chain.ogg", "2 streams"),
        ("text.wav", "not audio"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        "0.500000\t0.750000\tclick\n\\\t100.0\t200.0\n8.1\t8.3\t\n",
        "start,end\r\n0.5,0.75\r\n\r\n8.1,8.3\r\n",
        "\ufeff0,5;0,75\n8,1;8,3",
        "# dropouts\n0.5 - 0.75\n0:08.1-0:00:08.3\n",
    ],
)
def test_gaps_as_lists_of_times(tmp_path, text):
    (tmp_path / "gaps.txt").write_text(text, "utf-8")
    mask = read_gaps(tmp_path / "gaps.txt", [], read(make(tmp_path / "in.wav")), tmp_path)
    assert_array_equal(np.flatnonzero(mask.all(axis=1)), np.r_[4000:6000, 64_800:66_400])


@pytest.mark.parametrize("name", ["saved.txt", "saved.npy"])
def test_saved_gaps_read_back(tmp_path, name):
    mask = np.zeros(NOISE.shape, bool)
    mask[np.r_[0, 777:779, 65_000:66_000, 69_990:70_000]] = True
    mask[778:900, 0] = mask[5000, 1] = True
    write_gaps(tmp_path / name, mask, RATE)
    assert_array_equal(
        read_gaps(tmp_path / name, [], read(make(tmp_path / "a.wav")), tmp_path), mask
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2\n3\n", "line 2"),
        ("2 1", "must end after"),
        ("1,5,2,5", "line 1"),
        ("9-10", "after the end, at 8.75 s"),
        ("0-99", "everything"),
    ],
)
def test_bad_gaps_are_refused(tmp_path, text, cause):
    (tmp_path / "gaps.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_gaps(tmp_path / "gaps.txt", [], read(make(tmp_path / "in.wav")), tmp_path)


def test_a_saved_mask_that_marks_nothing_reads_back(tmp_path):
    write_gaps(tmp_path / "none.txt", np.zeros(NOISE.shape, bool), RATE)
    assert not read_gaps(tmp_path / "none.txt", [], read(make(tmp_path / "a.wav")), tmp_path).any()


@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF"])
@pytest.mark.parametrize("stated", [0, 4000])
def test_all_that_a_crashed_recorder_wrote_is_read(tmp_path, format, stated):
    whole = make(tmp_path / "whole", samples=NOISE[:16_000], format=format)
    early = make(tmp_path / "early", samples=NOISE[:stated], format=format).read_bytes()
    (tmp_path / "in").write_bytes(early + whole.read_bytes()[len(early) :])
    sound = read(tmp_path / "in")
    assert_array_equal(sound.samples, soundfile.read(whole)[0])
    assert "recorder's crash" in write_sound(tmp_path / "out.wav", sound)[0]


@pytest.mark.parametrize("tail", [bytes(3000), b"TAG" + b"title" * 25, b"\1\2"])
def test_padding_and_appended_tags_are_not_sound(tmp_path, tail):
    path = make(tmp_path / "in.wav", samples=NOISE[:999])
    path.write_bytes(path.read_bytes() + tail)
    assert len(read(path).samples) == 999


def test_unknown_chunks_and_tags_are_kept_or_named(tmp_path):
    info = b"LIST\x20\0\0\0INFOIENG\4\0\0\0Ann\0INAM\7\0\0\0\xc9tudes\0\0"
    path = make(tmp_path / "in.wav", samples=NOISE[:999])
    path.write_bytes(path.read_bytes() + info + b"axml\2\0\0\0<>")
    assert write_sound(tmp_path / "out.wav", read(path)) == ()
    assert (tmp_path / "out.wav").read_bytes()[8:] == path.read_bytes()[8:]
    changes = write_sound(tmp_path / "out.flac", read(path))
    assert changes == ("drops the tags IENG", "drops the chunk axml")
    assert read(tmp_path / "out.flac").tags["title"] == "Études"
    assert "drops the title tag" in write_sound(tmp_path / "out.w64", read(path))


def tones(*hertz):
    return np.sin(2 * np.pi * np.outer(np.arange(RATE), hertz) / RATE) / 4


def pitches(path):
    return np.abs(np.fft.rfft(soundfile.read(path)[0], axis=0)).argmax(axis=0).tolist()


@pytest.mark.parametrize("suffix", [".ogg", ".opus"])
def test_surround_channels_reach_their_speakers(tmp_path, suffix):
    left, right, centre, bass, *back = 300, 500, 700, 60, 1100, 1300
    subtype = "OPUS" if suffix == ".opus" else "VORBIS"
    source = make(tmp_path / "in.ogg", subtype, tones(left, centre, right, *back, bass))
    for name in ("a.wav", "a.flac", "a.aiff", "a.caf"):
        assert "speaker" not in str(write_sound(tmp_path / name, read(source)))
        assert pitches(tmp_path / name) == [left, right, centre, bass, *back]
        write_sound(tmp_path / f"b{suffix}", read(tmp_path / name))
        assert pitches(tmp_path / f"b{suffix}") == pitches(source)
    assert (tmp_path / "a.wav").read_bytes()[40:44] == struct.pack("<I", 0x3F)


def test_an_unusual_layout_is_kept_or_named(tmp_path):
    source = make(tmp_path / "in.wav", samples=tones(1, 2, 3, 4), format="WAVEX")
    data = source.read_bytes()
    source.write_bytes(data[:40] + struct.pack("<I", 0xF) + data[44:])  # 3.1
    for name in ("a.flac", "a.caf", "a.aiff"):
        assert write_sound(tmp_path / name, read(source)) == ()
        write_sound(tmp_path / "back.wav", read(tmp_path / name))
        assert (tmp_path / "back.wav").read_bytes() == source.read_bytes()
    assert b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x000F" in (tmp_path / "a.flac").read_bytes()
    for name in ("a.ogg", "a.w64"):
        assert "drops the speaker layout" in write_sound(tmp_path / name, read(source))


def test_extensible_w64_floats_are_not_taken_for_integers(tmp_path):
    data = make(tmp_path / "plain.w64", "FLOAT", NOISE[:99]).read_bytes()
    extension = make(tmp_path / "a.wav", "FLOAT", NOISE[:9], format="WAVEX").read_bytes()[20:60]
    end = 40 + struct.unpack_from("<Q", data, 56)[0]
    (tmp_path / "in.w64").write_bytes(data[:56] + struct.pack("<Q", 64) + extension + data[end:])
    assert_array_equal(read(tmp_path / "in.w64").samples, np.float32(NOISE[:99]))


def test_mp3_keeps_its_length_timing_and_tags(tmp_path):
    sound = replace(read(make(tmp_path / "in.wav", samples=tones(440))), tags={"title": "Łódź"})
    assert "MP3 is lossy" in write_sound(tmp_path / "a.mp3", sound)[0]
    assert len(write_sound(tmp_path / "b.mp3", read(tmp_path / "a.mp3"))) == 1
    again = read(tmp_path / "b.mp3")
    assert again.tags == {"title": "Łódź"}
    assert np.std(again.samples - tones(440)) < 0.01


def test_mp3_is_read_to_its_end_whatever_its_header_says(tmp_path, capfd):
    loud_then_quiet = np.r_[NOISE[:2000, 0] / 2, np.zeros(30_000)]
    data = make(tmp_path / "a.mp3", samples=loud_then_quiet).read_bytes()
    (tmp_path / "bare.mp3").write_bytes(data[data.index(data[:2], 100) :])
    (tmp_path / "joined.mp3").write_bytes(2 * data)
    (tmp_path / "cut.mp3").write_bytes(data[:-1000])
    assert len(read(tmp_path / "bare.mp3").samples) == pytest.approx(32_000, abs=2000)
    assert len(read(tmp_path / "joined.mp3").samples) == pytest.approx(64_000, abs=3000)
    with pytest.raises(ValueError, match="truncated"):
        read(tmp_path / "cut.mp3")
    assert capfd.readouterr().err == ""


def test_a_closed_format_gets_the_command_that_converts_it(tmp_path):
    (tmp_path / "my memo.m4a").write_bytes(b"\0\0\0\x1cftypM4A " + bytes(99))
    with pytest.raises(ValueError, match=r"M4A.*ffmpeg -i '.*my memo.m4a' .* '.*my memo.wav'"):
        read(tmp_path / "my memo.m4a")
