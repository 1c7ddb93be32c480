"""Files of usual kinds are read right from the command line, or the user is told why not."""

import json
import shlex

import pytest

import phasestream
from phasestream_cli.main import main
from phasestream_fitting import TraceError, read_trace

pytestmark = pytest.mark.usefixtures("cases")

NS3 = r"--pattern '^\+ (?P<time>\S+) .*size=(?P<size>\d+)'"
TCPDUMP = r"--pattern '^(?P<time>\S+) IP.*length (?P<size>\d+)\)'"
RIGHT = [  # the command, its rows, the gap's unit, and the means
    ("gap_is_not_time.csv --time DateTime", 4, "s", [25]),
    ("zeek_conn.log --time ts --columns orig_bytes", 4, "", [2, 400]),
    ("candump.log", 5, "", [0.02]),
    ("compact_stamps.log --time 1,2", 4, "s", [20]),
    ("compact_stamps.log --time 2", 4, "s", [20]),
    ("compact_stamps.log", 4, "s", [20, 14.25]),
    ("units_row.csv", 2, "s", [15, 300]),
    ("unused_column_drops_rows.csv", 5, "s", [20, 40]),
    ("access_dash.log --time 4 --columns 7 --fill 7=0", 5, "s", [2, 1000]),
    ("ns2_events.tr --time 2 --columns 6 --where 1=+", 3, "", [0.3, 400]),
    ("omnet.vec --time 3 --columns 4 --where 1=0", 3, "s", [0.3, 400]),
    (f"ns3_ascii.tr {NS3}", 3, "", [0.3, 400]),
    (f"tcpdump_v.txt {TCPDUMP}", 3, "s", [0.2, 700]),
    ("start_end.csv --time start --span start,end", 4, "s", [600, 900]),
    ("dotted_minutes.csv", 9, "s", [4800 / 9]),
    ("dotted_seconds.csv", 6, "s", [695 / 6]),
    ("us_date.csv --time-zone America/New_York --date-order mdy", 3, "s", [60]),
    ("excel_serial.csv --time time --time-unit d --time-zone Europe/Berlin", 3, "s", [60]),
    ("year_0024.csv --time created", 3, "s", [2400]),
    ("empty_durations.csv --fill talk=0", 5, "s", [240, 96]),
    ("requests.har", 3, "s", [2]),
    ("gatling.log --where 1=REQUEST --time 4 --span 4,5 --time-unit ms", 7, "s", [0.507, 0.042]),
    ("cooked_vlan.pcap --where source=192.0.2.2", 7, "s", [7]),
    ("mixed.vec --where vector=1", 2, "s", [0.35, 3]),
]


@pytest.mark.parametrize(("words", "rows", "unit", "means"), RIGHT)
def test_a_file_gives_its_rows_and_means(capsys, words, rows, unit, means):
    assert main(["describe", "--json", *shlex.split(words)]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["rows"], found["columns"][0]["name"]) == (rows, "gap")
    assert found["columns"][0]["unit"] == unit
    assert [c["statistics"]["mean"] for c in found["columns"][: len(means)]] == pytest.approx(means)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("gap_is_not_time.csv", ["--time DateTime", "--gaps Gap"]),
        ("events.xes", ["XES", "export it as CSV"]),
        ("omnet.vec", ["Net.queue length", "--where vector=0"]),
        ("rate_table.csv", ["--time hour --rates arrival_rate --per"]),
        ("counts_per_interval.csv", ["--time time --counts arrivals"]),
        ("mean_iat_table.csv", ["--time t --mean-gaps mean_iat"]),
        ("histogram.csv", ["--gaps interarrival --weights frequency"]),
        ("tcpdump_v.txt", ["--pattern"]),
        ("hour_ranges.csv", ["--time Hour --counts Arrived"]),
        ("from_to.csv", ["--time Opens,Closes --counts Visitors"]),
        ("running_total.csv", ["--counts total_requests --running-total"]),
        ("percent_header.csv", ["--counts 'Total Request Count' --running-total"]),
        ("gatling.log", ["--where 1=REQUEST"]),
        ("nfdump.txt", ["--pattern"]),
    ],
)
def test_a_file_that_needs_options_names_them(name, parts):
    with pytest.raises(TraceError) as caught:
        read_trace(name)
    assert all(part in str(caught.value) for part in parts)
    assert "--sort" not in str(caught.value)
    assert "--drop-invalid" not in str(caught.value) or name == "tcpdump_v.txt"  # no events there


def test_a_single_column_that_is_named_is_no_gap():
    trace = read_trace("one_column.csv", columns="service_minutes")
    assert (trace.names, trace.has_gaps) == (("service_minutes",), False)


def test_a_line_of_numbered_columns_is_a_header():
    trace = read_trace("wide_counts.csv")
    assert (trace.names, len(trace.values)) == (("Trigger", *"123456"), 4)


@pytest.mark.parametrize(
    "words",
    [
        "access_dash.log --time 4 --columns 7 --fill 7=0 --where '6!=404'",
        f"tcpdump_v.txt {TCPDUMP}",
        "start_end.csv --span start,end",
    ],
)
def test_validate_reads_a_trace_as_its_model_records(tmp_path, capsys, words):
    name, model = words.split()[0], str(tmp_path / "model.json")
    plain = ["--kind", "iid", "--marginal", "exponential", "-o", model]
    assert main(["fit", *shlex.split(words), *plain]) == 0
    fitted = phasestream.load(model)
    recorded = fitted.fit["trace"]
    assert read_trace(name, **recorded["options"]).values.mean(0) == pytest.approx(fitted.means)
    capsys.readouterr()
    assert main(["validate", model, "--trace", name, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trace"]["rows"] == recorded["rows"]
