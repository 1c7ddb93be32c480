"""Columns named with --identity become codes, and `describe` suggests the option."""

import dpkt
import numpy as np
import pytest

from phasestream_fitting import as_trace, read_trace
from phasestream_fitting.description import describe

LOG = "client,time,url,bytes\nann,0,/a,1\nbob,5,/b,2\ncy,2,/a,3\nann,7,/c,4\ncy,11,/a,5\n"


def test_codes_count_from_zero_in_the_order_of_the_sorted_rows(read):
    trace = read(LOG, time="time", sort=True, columns="bytes", identity=["client", "url"])
    assert trace.names == ("gap", "bytes", "client", "url")
    assert trace.identities == ("client", "url")
    assert trace.labels == ((),) * 4
    assert trace.values[:, 2:].T.tolist() == [[0, 1, 2, 0], [0, 1, 2, 0]]
    assert "ann" not in repr(trace)
    assert trace.of_columns([0, 3]).identities == ("url",)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"time": 2}, ("gap", "client")),
        ({"time": 2, "columns": "client,bytes"}, ("gap", "client", "bytes")),
        ({}, ("gap", "url", "bytes", "client")),
    ],
)
def test_an_identity_comes_last_unless_columns_places_it(write, options, names):
    path = write(LOG.replace(",5\n", ",2\n").replace(",3\n", ",9\n"))
    trace = read_trace(path, identity="client", sort=True, **options)
    assert trace.names == names
    assert read_trace(path, **trace.options).values.tolist() == trace.values.tolist()


def test_a_name_has_one_code_in_all_files(write):
    first, second = write("gap,who\n1,a\n2,b\n"), write("gap,who\n1,c\n2,a\n")
    assert read_trace([first, second], identity="who").values[:, 1].tolist() == [0, 1, 2, 0]
    apart = [read_trace(path, identity="who") for path in (first, second)]
    assert as_trace(apart).values[:, 1].tolist() == [0, 1, 2, 3]


def test_any_number_of_numbers_keep_all_their_digits():
    keys = 2**62 + np.arange(30_000) % 20_000
    trace = as_trace({"gap": np.ones(30_000), "key": keys}, identity="key")
    assert trace.values[:, 1].tolist() == (keys - 2**62).tolist()
    summary = describe(trace).columns[1]
    assert (summary.distinct, summary.identity, summary.statistics) == (20_000, True, {})


def test_a_missing_identity_is_reported(refusal):
    assert "--fill who=VALUE" in refusal("gap,who\n1,a\n2,\n3,a\n", identity="who")


def test_a_flow_is_one_direction_between_two_ports(tmp_path):
    with open(tmp_path / "capture", "wb") as file:
        packets = dpkt.pcap.Writer(file)
        for second, (source, target) in enumerate([(1, 2), (1, 2), (2, 1), (1, 3), (1, 2)]):
            packet = dpkt.ip.IP(p=17, data=dpkt.udp.UDP(sport=source, dport=target))
            packets.writepkt(dpkt.ethernet.Ethernet(data=packet), second)
    assert "--identity flow" in str(describe(read_trace(tmp_path / "capture")))
    trace = read_trace(tmp_path / "capture", identity="flow")
    assert trace.names == ("gap", "length", "flow")
    assert trace.values[:, 2].tolist() == [0, 1, 2, 0]


def test_describe_suggests_columns_whose_values_come_back(read):
    rng = np.random.default_rng(1)
    drawn, sizes = rng.zipf(1.5, 400).tolist(), rng.poisson(30, 400)
    order = list(dict.fromkeys(drawn))
    rows = [f"{t},n{k}.example,{order.index(k)},{sizes[t]}" for t, k in enumerate(drawn)]
    text = str(describe(read("\n".join(["time,kunde,seite,menge", *rows]))))
    assert "pass --identity kunde --identity seite\n" in text


@pytest.mark.parametrize(
    ("header", "options", "name"),
    [
        ("minutes", {"columns": "minutes"}, "minutes"),
        ("service_minutes", {}, "service_minutes"),
        ("service_minutes", {"gaps": 1}, "gap"),
        ("minutes", {}, "gap"),
        ("interarrival", {"columns": 1}, "gap"),
    ],
)
def test_a_single_column_is_no_gap_if_named_otherwise(read, header, options, name):
    trace = read(f"{header}\n6.3\n5.5\n3.1\n8.3\n2.9\n", **options)
    assert (trace.names, trace.has_gaps) == ((name,), name == "gap")


def test_groups_that_are_identities_keep_their_first_events(read):
    trace = read(LOG, time="time", columns="bytes", identity="client", group_by="client")
    assert (trace.has_first_rows, trace.group_lengths) == (True, (2, 1, 2))
    assert trace.values.T.tolist() == [[0, 7, 0, 0, 9], [1, 4, 2, 3, 5], [0, 0, 1, 2, 2]]
    assert trace.local_times().tolist() == [0, 7, 5, 2, 11]
