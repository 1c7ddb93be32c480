"""Files that other programs write, compressed files, and the limits on size."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import struct
import zipfile
from decimal import Decimal

import dpkt
import h5py
import ncompress
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import zstandard

from phasestream_fitting import TraceError, read_trace

TIMES = [1700000000.1, 1700000000.35, 1700000000.35, 1700000002.001, 1700000007.0]
SIZES = [64, 1500, 576, 40, 1200]
EXPECTED = [[0.25, 1500], [0, 576], [1.651, 40], [4.999, 1200]]
FRAME = pd.DataFrame({"time": TIMES, "size": SIZES})
MATRIX = FRAME.to_numpy()
CSV = FRAME.to_csv(index=False).encode()
DATES = [datetime.datetime(2024, 1, 31) + datetime.timedelta(seconds=t - 1.7e9) for t in TIMES]


def saved(writer):
    file = io.BytesIO()
    writer(file)
    return file.getvalue()


def zipped(*contents):
    def writer(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for i, content in enumerate(contents):
                archive.writestr(f"part{i}.csv", content)

    return saved(writer)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def matlab(variables, **options):
    return saved(lambda file: scipy.io.savemat(file, variables, **options))


def matlab_73(matrix):
    def writer(file):
        with h5py.File(file, "w", userblock_size=512) as content:
            content["trace"] = matrix.T
            content["trace"].attrs["MATLAB_class"] = np.bytes_("double")

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + saved(writer)[128:]


def capture(writer_class, **options):
    def writer(file):
        packets = writer_class(file, **options)
        for time, size in zip(TIMES, SIZES, strict=True):
            packets.writepkt(bytes(size), Decimal(str(time)) if options else time)

    return saved(writer)


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:20]) + gzip.compress(data[20:]),
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
    "zstd in two frames": lambda d: zstandard.compress(d[:20]) + zstandard.compress(d[20:]),
    "compress": lambda data: ncompress.compress(data),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "zip": zipped,
}
ROWS = list(zip(TIMES, SIZES, strict=True))
FORMATS = {
    "npy": saved(lambda file: np.save(file, MATRIX)),
    "npy, big-endian by columns": saved(lambda f: np.save(f, np.asfortranarray(MATRIX, ">f8"))),
    "npy, structured": saved(lambda file: np.save(file, FRAME.to_records(index=False))),
    "npz": saved(lambda file: np.savez(file, time=TIMES, size=SIZES)),
    "parquet": FRAME.to_parquet(),
    "parquet with dates": FRAME.assign(time=pd.to_datetime(DATES, utc=True)).to_parquet(),
    "parquet with an index": FRAME.set_index("time").to_parquet(),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json lines, nested": "\n\n".join(json.dumps({"a": {"n": s}, "ts": str(t)}) for t, s in ROWS),
    "json lines of lists": "\r\n".join(map(json.dumps, ROWS)),
    "json rows": FRAME.to_json(orient="records", indent=2),
    "json rows in one line": FRAME.to_json(orient="records"),
    "json columns": json.dumps({"time": TIMES, "size": SIZES}, indent=1),
    "xlsx": workbook(data=[("time", "size"), *ROWS]),
    "xlsx with a title, dates and totals": workbook(
        notes=[("Measured in the lab",)],
        data=[("Packets",), (), (None, "when", "size")]
        + [(None, *row) for row in zip(DATES, SIZES, strict=True)]
        + [(None, "Total", sum(SIZES))],
    ),
    "mat 4": matlab({"trace": MATRIX}, format="4"),
    "mat 7": matlab({"trace": MATRIX, "rate": 3}, do_compression=True),
    "mat with vectors": matlab({"time": TIMES, "size": SIZES, "note": "lab"}),
    "mat with a struct": matlab({"trace": {"time": TIMES, "size": SIZES}}),
    "mat 7.3": matlab_73(MATRIX),
    "pcap": capture(dpkt.pcap.Writer),
    "pcap in nanoseconds": capture(dpkt.pcap.Writer, nano=True),
    "pcapng": capture(dpkt.pcapng.Writer),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_trace_of_its_csv_twin(read, name):
    content = FORMATS[name]
    assert read(content).values.tolist() == EXPECTED
    packed = gzip.compress(content.encode() if isinstance(content, str) else content)
    assert read(packed).values.tolist() == EXPECTED


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_that_is_cut_off_is_refused(refusal, name):
    assert "trace0" in refusal(FORMATS[name][:-9])


@pytest.mark.parametrize("name", PACKERS)
def test_compression_is_recognised_by_content(write, name):
    assert read_trace(write(PACKERS[name](CSV), "trace.csv")).values.tolist() == EXPECTED


@pytest.mark.parametrize("name", sorted(set(PACKERS) - {"compress"}))  # it has no checksum
def test_a_compressed_file_that_is_cut_off_is_refused(refusal, name):
    assert "damaged or cut-off" in refusal(PACKERS[name](CSV)[:-7])


@pytest.mark.parametrize("name", PACKERS)
def test_unpacking_stops_at_the_limits(refusal, name):
    packed = PACKERS[name](b"0.5\n0.25\n" * 300_000)
    assert "limit of 64 KiB; use a part of it, or raise --max-bytes" in refusal(
        packed, max_bytes=2**16
    )
    assert "limit of 1,000 rows" in refusal(packed, max_rows=1000)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_heeds_the_limit_on_rows(refusal, name):
    assert "--max-rows" in refusal(FORMATS[name], max_rows=3)


def test_the_default_limit_refuses_a_huge_file_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(TraceError, match="limit of 2 GiB"):
        read_trace(tmp_path / "huge.csv")


@pytest.mark.parametrize("byte", [b"\0", b"1"])
def test_an_endless_line_is_refused_long_before_the_limit_on_bytes(refusal, byte):
    assert "a line exceeds the limit" in refusal(gzip.compress(byte * 2**20) * 5000)


def test_small_files_that_would_fill_the_memory_are_refused(refusal):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    assert "too large" in refusal(saved(lambda f: np.lib.format.write_array_header_1_0(f, header)))
    zeros = matlab({"x": np.zeros(10**6)}, do_compression=True)
    assert "too large" in refusal(zeros, max_bytes=10**6)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    assert "too large" in refusal(saved(book.save))


def test_a_matlab_file_with_an_unknown_element_is_refused(refusal):
    content = bytearray(matlab({"x": [1.5, 0.5, 2.5]}))
    content[-32] = 200  # the type of the three numbers
    assert "damaged" in refusal(bytes(content))


def test_pickles_are_never_loaded(refusal):
    assert "pickled" in refusal(saved(lambda file: np.save(file, np.array([1, None]))))


def test_one_of_several_tables_must_be_chosen(read, refusal):
    book = workbook(Monday=[(1,), (3,), (2,)], Tuesday=[(5,), (4,), (6,)])
    assert "'Monday', 'Tuesday'; choose one with --sheet" in refusal(book)
    assert read(book, sheet="tuesday").values[:, 0].tolist() == [5, 4, 6]
    variables = matlab({"a": [1, 3, 2], "b": [5, 4, 6, 1]})
    assert "a (1 by 3), b (1 by 4); choose one with --variable" in refusal(variables)
    assert len(read(variables, sheet="b").values) == len(read(variables, gaps="b").values) == 4
    assert "archive of 'part0.csv', 'part1.csv'" in refusal(zipped(CSV, CSV))


def test_bad_cells_are_placed_as_each_format_counts(refusal):
    rows = [("Title",), (), ("gap", "size"), (2, 5), (1, "#N/A"), (3, 7)]
    assert "row 5: size (column 2)" in refusal(workbook(data=rows))
    lines = '{"gap": 2, "n": 1}\n\n{"gap": 1}\n{"gap": 3, "n": 2}\n{"gap": \n'
    assert "line 3: n (column 2) is missing; 2 of 4 rows are invalid (line 3, line 5)" in refusal(
        lines
    )
    assert "row 2: column 1 is missing" in refusal(saved(lambda f: np.save(f, [1, np.nan, 0.5])))


def test_json_keeps_nanoseconds(read):
    content = '{"ts": 1700000000.000000001}\n{"ts": 1700000000.000000004}\n'
    assert read(content, time="ts").values.tolist() == [[3e-9]]


def test_captures_give_the_length_on_the_wire_and_nanoseconds(read):
    packets = [(1_700_000_000, 5, 1514), (1_700_000_000, 12, 60), (1_700_000_001, 12, 9000)]
    pcap = struct.pack(">IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 4, 1)
    pcap += b"".join(struct.pack(">4I4x", s, ns, 4, length) for s, ns, length in packets)

    def block(kind, body):
        return struct.pack(">II", kind, len(body) + 12) + body + struct.pack(">I", len(body) + 12)

    pcapng = block(0x0A0D0D0A, struct.pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
    pcapng += block(1, struct.pack(">HHI", 1, 0, 4))  # in microseconds, and never used
    pcapng += block(1, struct.pack(">HHIHHB3x4x", 1, 0, 4, 9, 1, 9))
    for s, ns, length in packets:
        pcapng += block(6, struct.pack(">IQII4x", 1, s * 10**9 + ns, 4, length)) + block(
            5, bytes(12)
        )
    for content in (pcap, pcapng):
        trace = read(content)
        assert trace.values.tolist() == [[7e-9, 60], [1, 9000]]
        assert (trace.names, trace.units) == (("gap", "length"), ("s", "bytes"))
    assert read(pcap[:-2], drop_invalid=True).values.tolist() == [[7e-9, 60]]


def test_the_standard_workload_format_has_names_and_missing_values(read, refusal):
    jobs = [(1, 0, 30, 4, 7), (2, 10, -1, 8, 7), (3, 25, 0, 2, 9), (4, 26, 50, 1, 7)]
    row = "{} {} -1 {} {} -1 -1 -1 -1 -1 1 {} 1 -1 -1 -1 -1 -1\n"
    content = "; Version: 2.2\n;\n" + "".join(row.format(*job) for job in jobs)
    assert "line 4: run_time (column 4) is missing (-1)" in refusal(content)
    trace = read(content, drop_invalid=True)
    assert trace.names == ("gap", "run_time", "processors")
    assert trace.values.tolist() == [[25, 0, 2], [1, 50, 1]]
    grouped = read(content, time="Submit Time", columns="processors", group_by="User ID")
    assert grouped.values.tolist() == [[10, 8], [16, 1]]


@pytest.mark.parametrize(
    ("name", "options", "shape", "first"),
    [
        ("bc-paug89-gaps.txt.gz", {}, (999_999, 1), [0.000168]),
        ("BC-pAug89-small.TL", {}, (100_000, 2), [0.000168, 174]),
        ("AzureLLMInferenceTrace_conv.csv", {}, (19_365, 3), [4.314579, 396, 109]),
        ("NASA-iPSC-1993-3.1-cln.swf.gz", {}, (18_238, 3), [1460, 3726, 128]),
        ("Verizon-LTE-short.down", {"time": 1}, (58_654, 1), [0]),
        ("vr_mc_30mbps_60fps.csv", {}, (31_233, 2), [0.01907099999999673, 80514]),
    ],
)
def test_the_public_traces_are_read(traces, name, options, shape, first):
    trace = read_trace(traces / name, **options)
    assert (trace.values.shape, trace.values[0].tolist()) == (shape, first)


def test_differences_of_bellcore_stamps_are_the_published_gaps(traces):
    gaps = np.loadtxt(traces / "bc-paug89-gaps.txt.gz", max_rows=100_000)
    trace = read_trace(traces / "BC-pAug89-small.TL", time=1)
    assert np.array_equal(trace.values[:, 0], gaps)
