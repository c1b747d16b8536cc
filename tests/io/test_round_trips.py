"""Properties of the parsers that lqopt has written itself, on seeded random files."""

import csv
import io
import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lqopt.io.sounds.files import read_sound, write_sound
from lqopt.io.sounds.times import parse_span
from lqopt.io.tables.delimited import write_delimited
from lqopt.io.tables.files import read_array

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
finite = st.floats(allow_nan=False, allow_infinity=False)
tables = st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(finite, min_size=width, max_size=width), min_size=1, max_size=6)
)
chunks = st.lists(
    st.tuples(st.text("xyz1", min_size=4, max_size=4).map(str.encode), st.binary(max_size=21)),
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


@seeded
@given(
    tables,
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Größe\n", "# a comment\n", "Model: X, mark II\n\n"]),
)
def test_a_table_reads_back_in_any_dialect(folder, rows, marks, encoding, newline, title):
    delimiter, decimal = marks
    names = "abcd"[: len(rows[0])]
    cells = ([f"{value:.17e}".replace(".", decimal) for value in row] for row in rows)
    text = title + "".join(delimiter.join(row) + "\n" for row in (names, *cells))
    (folder / "table.csv").write_bytes(text.replace("\n", newline).encode(encoding))
    assert_array_equal(read_array(folder / "table.csv").values, rows)
    assert_array_equal(read_array(folder / "table.csv", names[-1]).values, np.array(rows)[:, -1:])


@seeded
@given(tables, st.text('=+-@",; é', max_size=4), st.sampled_from([1, 1j]))
def test_what_demix_writes_reads_back(folder, rows, prefix, unit):
    values = np.array(rows) * unit
    columns = [(f"{prefix}name", column.tolist()) for column in values.T]
    write_delimited(folder / "parts.csv", columns)
    assert_array_equal(read_array(folder / "parts.csv", header=1).values, values)
    with open(folder / "parts.csv", encoding="utf-8-sig", newline="") as file:
        heading = next(csv.reader(file))[0]
    assert heading[0] not in "=+-@"
    assert heading.removeprefix("'") == f"{prefix}name"


@seeded
@given(st.sampled_from(["WAV", "AIFF"]), st.integers(1, 9), chunks, chunks)
def test_chunks_and_samples_survive_in_any_order(folder, format, frames, before, after):
    def spell(name, data):
        size = struct.pack("<I" if format == "WAV" else ">I", len(data))
        return name + size + data + bytes(len(data) % 2)

    plain, source, target = io.BytesIO(), folder / "in", folder / f"out.{format}"
    samples = np.arange(frames) / 16 - 0.25
    soundfile.write(plain, samples, 8000, "PCM_16", format=format)
    plain = plain.getvalue()
    first, last = (b"".join(spell(*chunk) for chunk in group) for group in (before, after))
    source.write_bytes(spell(plain[:4], plain[8:12] + first + plain[12:] + last))
    assert write_sound(target, read_sound(source, folder / "scratch")) == ()
    assert target.read_bytes() == spell(plain[:4], plain[8:] + first + last)


@seeded
@given(
    st.integers(0, 10**7),
    st.integers(1, 10**6),
    st.sampled_from(["-", " - ", "–", "\t", " ", ";", ","]),
    st.sampled_from(["{s}", "{s:.9e}", "{m}:{ms:06.3f}", "{h}:{hm:02}:{ms:06.3f}", '"{s}"']),
)
def test_times_read_back_in_any_spelling(start, length, between, form):
    def spell(milliseconds):
        minutes, rest = divmod(milliseconds, 60_000)
        parts = {"m": minutes, "h": minutes // 60, "hm": minutes % 60, "ms": rest / 1000}
        return form.format(s=milliseconds / 1000, **parts)

    span = parse_span(spell(start) + between + spell(start + length))
    assert span == pytest.approx((start / 1000, (start + length) / 1000), rel=1e-12)


@pytest.mark.parametrize("format", ["CSV", "WAV", "AIFF", "W64", "CAF", "FLAC", "OGG"])
def test_a_damaged_file_gives_a_result_or_a_refusal_of_one_line(folder, format):
    random, whole = np.random.default_rng(0), io.BytesIO(b'x;"y"\n#\n1,5;2\n-3;4e1\n5;6\nend\n')
    if format != "CSV":
        soundfile.write(whole := io.BytesIO(), np.zeros(20), 8000, format=format)
    refusals = []
    for _ in range(60):
        data = bytearray(whole.getvalue())
        for place in random.integers(min(len(data), 120), size=2):
            data[place] = random.choice([0, 255, *data[:40]])
        (folder / "damaged").write_bytes(data)
        try:
            if format == "CSV":
                read_array(folder / "damaged")
            else:
                read_sound(folder / "damaged", folder / "scratch")
        except (ValueError, OSError) as error:
            refusals.append(str(error))
    assert refusals
    assert not any("\n" in refusal for refusal in refusals)
