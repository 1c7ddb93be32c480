"""--where, --fill, --span and --pattern, and the columns that come from a packet's headers."""

import io
import socket

import dpkt
import numpy as np
import pandas as pd
import pytest

from phasestream_fitting import as_trace, read_trace
from phasestream_fitting.reading.options import overridden

LOG = """time,link,size
2024-01-31T23:30:00+01:00,up,10
2024-02-01T00:30:00+01:00,down,20
2024-02-01T09:00:00+01:00,up,30.0
2024-02-29T18:00:00+01:00,side,-
2024-03-01T00:10:00+01:00,down,50
2025-03-02T12:00:00+01:00,up,60
"""


@pytest.mark.parametrize(
    ("where", "sizes"),
    [
        ("link=up", [10, 30, 60]),
        ("LINK = UP", [10, 30, 60]),
        ({"link": "down"}, [20, 50]),
        ("2!=up", [20, 0, 50]),
        (["link=down", "link=side"], [20, 0, 50]),
        (["link=up", "size>10"], [30, 60]),
        (["size>=20", "size<=50"], [20, 30, 50]),
        ("size=3e1", [30]),
        ("time=2024-02", [20, 30, 0]),
        ("time=2024-02-01", [20, 30]),
        ("time!=2024", [60]),
        (["time>2024-02-01", "time<2024-03-01"], [20, 30, 0]),
        ("time<2024-02-01T00:00:00Z", [10, 20]),
        (["time>08:00", "time<17:00"], [30, 60]),
    ],
)
def test_where_keeps_the_rows_that_meet_all_conditions(read, where, sizes):
    trace = read(LOG, gaps="size", fill="size=0", where=where)
    assert trace.values[:, 0].tolist() == sizes
    assert any(f"kept {len(sizes)} of 6 rows" in note for note in trace.notes)


def test_where_takes_a_month_from_stamps_that_count_from_1970(read):
    stamps = "time\n1706742000\n1706743800\n1706745600\n1709247000\n"  # from 23:00 UTC, 31 January
    assert len(read(stamps, time=1, where="time=2024-02").values) == 1
    assert len(read(stamps, time=1, where="time=2024-02", time_zone="Europe/Berlin").values) == 3


def test_where_acts_before_rows_are_checked_and_keeps_their_lines(read, refusal):
    content = "kind,time,size\na,1,5\nb,x\nb,0,-1\na,3,9\na,4,7\n"
    assert read(content, where="kind=a").values.tolist() == [[2, 9], [1, 7]]
    assert "line 7: size" in refusal(content + "a,9,?\n", where="kind=a")
    assert "line 7: it has too many" in refusal(content + "a,9,1,2\n", where="kind=a")


def test_where_may_leave_nothing_of_one_of_several_files(write):
    files = [write("kind,gap\nb,1\n", "b.csv"), write("kind,gap\na,2\nb,3\na,1\n", "a.csv")]
    trace = read_trace(files, where="kind=a")
    assert (trace.values.tolist(), trace.files) == ([[2], [1]], ("a.csv",))
    assert trace.notes[-1] == "b.csv: no row meets --where"


def test_where_tells_large_identifiers_apart(read):
    content = "id,gap\n9007199254740993,1\n9007199254740992,2\n"
    assert read(content, gaps="gap", where="id=9007199254740993").values.tolist() == [[1]]


def test_where_finds_its_lines_among_more_of_another_shape(read):
    content = "".join(
        f"M {t} 0 (1, 2)\nM {t} 1 (1, 2)\ns {t} _0_ AGT --- 7 {t}00\n" for t in (1, 2, 4)
    )
    assert read(content, time=2, columns=7, where="1=s").values.tolist() == [[1, 200], [2, 400]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "link=left"}, "no row has link=left; link (column 2) holds values such as 'up'"),
        ({"where": "size"}, "put it in quotes"),
        ({"where": "link>5"}, "cannot compare '5' with link"),
        ({"where": "size>soon"}, "cannot compare 'soon'"),
        ({"where": "port=1"}, "no column 'port'"),
        ({"fill": "size>0"}, "COL=VALUE"),
        ({"fill": "size=lots", "time": 1, "columns": 3}, "'lots', which is not a number"),
        ({"span": "time"}, "two columns"),
        ({"span": "time,size"}, "two stamps of one kind"),
        ({"pattern": "(\\d+)"}, "needs a named group"),
        ({"pattern": "(?P<time>"}, "not valid"),
        ({"pattern": "(?P<a>.)(?=b)"}, "look-arounds"),
        ({"pattern": "(?P<time>x{9})"}, "no line matches the pattern; the first is 'time,link"),
        ({"pattern": "a" * 3000}, "limit of 2,000"),
    ],
)
def test_bad_options_are_explained(refusal, options, cause):
    assert cause in refusal(LOG, **options)


def test_an_empty_condition_takes_the_place_of_recorded_ones(read):
    recorded = read(LOG, time=1, where="link=up").options
    assert len(read(LOG, **overridden(recorded, {})).values) == 2
    assert len(read(LOG, **overridden(recorded, {"where": [""]})).values) == 5


def test_fill_leaves_other_bad_cells_to_be_reported(read, refusal):
    content = "gap,size,site\n2,,NA\n1,NaN,\n3,-,x\n1,7,-\n"
    trace = read(content, gaps=1, columns="2,3", fill={"size": 0.5, "site": "other"})
    assert trace.values[:, 1].tolist() == [0.5, 0.5, 0.5, 7]
    assert [trace.labels[2][int(i)] for i in trace.values[:, 2]] == ["NA", "other", "x", "other"]
    assert "line 6" in refusal(content + "1,big,x\n", gaps=1, columns=2, fill="size=0")


@pytest.mark.parametrize(
    ("start", "end", "options", "duration", "unit"),
    [
        ("2024-03-04 08:00", "2024-03-05 08:00:00.5", {}, 86_400.5, "s"),
        ("2024-03-31 01:30", "2024-03-31 03:30", {"time_zone": "Europe/Berlin"}, 3600, "s"),
        ("23:50:00", "00:10:00", {}, 1200, "s"),
        ("1700000000123456789", "1700000000123456796", {}, 7, ""),
        ("1700000000.1", "1700000000.3", {}, 0.2, ""),
        ("1000", "3500", {"time_unit": "ms"}, 2.5, "s"),
    ],
)
def test_span_is_exact_and_in_the_unit_of_the_gaps(read, start, end, options, duration, unit):
    trace = read("in,out\n" + f"{start},{end}\n" * 2, time="in", span="in,out", **options)
    assert (trace.names, trace.units) == (("gap", "duration"), (unit, unit))
    assert trace.values.tolist() == [[0, duration]]


def test_span_is_a_column_like_any_other(read, refusal):
    content = "start,end,n\n0,5,1\n2,,2\n3,2,3\n7,9,4\n"
    options = {"time": "start", "span": ["start", "end"], "columns": "duration,n"}
    assert "line 3: duration is missing" in refusal(content, **options)
    assert "line 4: duration (column 4) holds -1" in refusal(content, **options, fill="duration=1")
    assert read(content, **options, where="duration>0").values.tolist() == [[7, 2, 4]]


def test_a_span_is_taken_even_if_it_is_constant(read):
    assert read("start,end\n0,5\n2,7\n3,8\n", span="1,2").values.tolist() == [[2, 5], [1, 5]]


def test_data_frames_take_the_same_keywords():
    start = pd.to_datetime([0, 60, 90, 200], unit="s")
    frame = pd.DataFrame({"start": start, "end": start + pd.to_timedelta([5, 6, 7, 8], unit="s")})
    frame["size"], frame["up"] = [1, np.nan, 3, 4], [True, True, False, True]
    options = {"span": ("start", "end"), "fill": {"size": 9}, "where": {"up": True}}
    trace = as_trace(frame, time="start", columns="size", **options)
    assert trace.values.tolist() == [[60, 9, 6], [140, 4, 8]]


def test_a_pattern_may_have_unnamed_groups_and_counts_the_other_lines(read, refusal):
    content = "boot\nt=1 [a] (5)\n\nt=3 [(] (5)\nnoise\nt=4 [b] (5)\n"
    pattern = r"t=(?P<time>\S+) (\[[(ab]\]) \((?<size>\d+)\)"
    trace = read(content, pattern=pattern)
    assert (trace.names, trace.values.tolist()) == (("gap", "size"), [[2, 5], [1, 5]])
    assert any("skipped 2 other lines" in note for note in trace.notes)
    assert "line 7: time" in refusal(content + "t=x [a] (1)\n", pattern=pattern)


def test_a_pattern_that_would_backtrack_for_ever_ends(read):
    assert len(read("a" * 100_000 + "\naa!2\n", pattern=r"^(a+)+!(?P<gap>\d)$").values) == 1


def packet(source, port, transport=dpkt.tcp.TCP):
    payload, number = transport(sport=port, dport=443), 6 if transport is dpkt.tcp.TCP else 17
    if ":" in source:
        ends = (socket.inet_pton(socket.AF_INET6, text) for text in (source, "2001:db8::9"))
        return dpkt.ip6.IP6(
            src=next(ends), dst=next(ends), nxt=number, data=payload, plen=len(payload)
        )
    ends = map(socket.inet_aton, (source, "192.0.2.9"))
    return dpkt.ip.IP(src=next(ends), dst=next(ends), p=number, data=payload)


def ethernet(ip):
    return bytes(12) + (b"\x86\xdd" if ip.v == 6 else b"\x08\x00") + bytes(ip)


LINKS = {
    "Ethernet": (1, ethernet),
    "tagged": (1, lambda ip: bytes(12) + b"\x81\x00\x00\x05" + ethernet(ip)[12:]),
    "cut within TCP": (1, lambda ip: ethernet(ip)[: 14 + (48 if ip.v == 6 else 28)]),
    "raw": (101, bytes),
    "Linux cooked": (113, lambda ip: bytes(2) + ethernet(ip)),
    "ns-3": (9, lambda ip: (b"\x00\x57" if ip.v == 6 else b"\x00\x21") + bytes(ip)),
}


def capture(frames, link=1, writer=dpkt.pcap.Writer):
    file = io.BytesIO()
    packets = writer(file, linktype=link)
    for i, frame in enumerate(frames):
        packets.writepkt(frame, 1_700_000_000 + i * i)
    return file.getvalue()


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize("name", LINKS)
def test_packets_are_chosen_and_grouped_by_their_headers(read, name, writer):
    link, framed = LINKS[name]
    flows = [("192.0.2.1", 5000), ("2001:db8::1", 5001), ("192.0.2.1", 53, dpkt.udp.UDP)] * 2
    content = capture([framed(packet(*flow)) for flow in flows], link, writer)

    def gaps(**options):
        trace = read(content, **options)
        assert trace.names == ("gap", "length")
        return trace.values[:, 0].tolist()

    assert gaps(where="source=2001:db8::1") == [15]
    assert gaps(where=["destination=192.0.2.9", "protocol=TCP"]) == [9]
    assert gaps(where=["source_port<100", "dport=443"]) == [21]
    assert gaps(group_by="source,source_port") == [9, 15, 21]


def test_frames_without_ip_have_no_ports(read, refusal):
    arp = bytes(12) + b"\x08\x06" + bytes(dpkt.arp.ARP())
    content = capture([arp, b"\x01", ethernet(packet("192.0.2.1", 1)), arp])
    assert read(content, where="protocol=arp").values[:, 0].tolist() == [9]
    assert "packet 1: source_port (column 6) is missing" in refusal(content, group_by="sport")
    assert "link type 147" in refusal(capture([arp, arp], 147), where="protocol=arp")
    assert "--pattern reads text" in refusal(content, pattern="(?P<time>.)")
