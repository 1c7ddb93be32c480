"""Text tables in many spellings give the trace of their clean twin."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasestream_fitting import TraceError, read_trace
from phasestream_fitting.reading.text import encoding

ROWS = [("0.5", "64"), ("1.75", "1500"), ("2.125", "576"), ("1204.5", "12000"), ("1205", "40")]
EXPECTED = [[1.25, 1500], [0.375, 576], [1202.375, 12000], [0.5, 40]]


def table(separator=",", header=("time", "size"), cell=str, end="\n"):
    rows = [header] * bool(header) + [tuple(map(cell, row)) for row in ROWS]
    return "".join(separator.join(row) + end for row in rows)


def comma(cell):
    return cell.replace(".", ",")


def grouped(thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return lambda cell: f"{float(cell):,}".removesuffix(".0").translate(marks)


CLEAN = table()
BODY = table(header=())
TWINS = {
    "clean": CLEAN,
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "blanks": table(" "),
    "aligned": table("  ", cell=lambda c: c.rjust(9)),
    "tabs and spaces": table(" \t "),
    "runs of tabs": table("\t").replace("0.5\t", "0.5\t\t").replace("time\t", "time\t\t"),
    "spaces after commas": table(", "),
    "markdown": "| time | size |\n|---|---:|\n" + "".join(f"| {a} | {b} |\n" for a, b in ROWS),
    "psql": " time | size\n------+-----\n" + table(" | ", ()) + "(5 rows)\n",
    "windows": table(end="\r\n"),
    "old mac": table(end="\r"),
    "doubled returns": table(end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "empty rows": "\n\n" + table(end="\n  \n,\n\n"),
    "trailing separators": table(end=",\n"),
    "trailing separators in rows only": "time,size\n" + table(header=(), end=",\n"),
    "trailing separator in header only": "time,size,\n" + BODY,
    "leading empty column": "".join(f";{line}\n" for line in table(";").splitlines()),
    "titles": "Router 7, port 2\nExported,2024-01-31\nRows: 5\n\n" + CLEAN,
    "padded title": "Packets,\n,\n" + CLEAN,
    "title with a year": "Trace of 2024\n" + table(" "),
    "comments": "# a, b\n; c\n% d\n" + CLEAN.replace("64\n", '64\n# "x\n;y\n%z\n#9,9\n'),
    "semicolon comments in semicolon table": "; made today\n" + table(";") + "; the end\n",
    "remarks after rows": table(" ").replace("64\n", "64 # warm-up\n"),
    "commented header": "# time size\n" + table(" ", ()),
    "commented header with commas": "% Format: time, size\n" + BODY,
    "units row": "time,size\ns,bytes\n" + BODY,
    "group names": "when,what\n" + CLEAN,
    "upper case": table(header=("TIME", " Size ")),
    "units in names": table(" ", ("Time (s)", "Size [B]")),
    "quoted": table(header=('"time"', '"size"'), cell='"{}"'.format),
    "quoted between blanks": table(" ", ('"time"', '"size"'), cell='"{}"'.format),
    "R row names": '"time" "size"\n'
    + "".join(f'"{i}" {a} {b}\n' for i, (a, b) in enumerate(ROWS, 1)),
    "pandas index": ";time;size\n" + "".join(f"{i};{a};{b}\n" for i, (a, b) in enumerate(ROWS)),
    "sep line": "sep=;\n" + table(";"),
    "decimal commas": table(";", cell=comma),
    "decimal commas between blanks": table(" ", cell=comma),
    "decimal commas between tabs": table("\t", cell=comma),
    "quoted decimal commas": table(cell=lambda c: f'"{comma(c)}"'),
    "thousands commas": table(cell=lambda c: f'"{grouped(",", ".")(c)}"'),
    "thousands commas between blanks": table(" ", cell=grouped(",", ".")),
    "thousands points": table(";", cell=grouped(".", ",")),
    "thousands spaces": table(";", cell=grouped(" ", ",")),
    "thousands narrow spaces": table("\t", cell=grouped("\u202f", ",")),
    "thousands apostrophes": table(";", cell=grouped("'", ".")),
    "exponents": table(cell=lambda c: f"{float(c):+.8E}"),
    "fortran exponents": table(" ", cell=lambda c: f"{float(c):.8E}".replace("E", "D")),
    "exponents with commas": table(";", cell=lambda c: comma(f"{float(c):.8e}")),
    "full-width digits": CLEAN.replace("576", "５７６"),
    "units in cells": "time,size\n" + "".join(f"{a} s,{b} bytes\n" for a, b in ROWS),
    "totals": CLEAN + "Total,14180\n",
    "joined files": CLEAN.replace("2.125", "\ufefftime,size\n2.125"),
    "code fence": f"```csv\n{CLEAN}```\n",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "utf-16 without a mark": table("\t", end="\r\n").encode("utf-16-le"),
}


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize(
    "options", [{}, {"time": "time", "columns": "size"}], ids=["found", "named"]
)
def test_a_table_reads_as_its_clean_twin(read, name, options):
    trace = read(TWINS[name], **options)
    assert trace.values.tolist() == EXPECTED
    assert trace.names[1].lower().startswith("size")


@pytest.mark.parametrize(
    "content",
    [
        *(table(separator, ()) for separator in ",;\t| "),
        *(table(separator, (), comma) for separator in ";\t| "),
        "A capture from the lab\n\n" + BODY,
        "# two words\n" + table(" ", ()),
        "0,1\n" + table(header=(), cell=lambda c: str(float(c))),
    ],
)
def test_a_table_without_names_keeps_its_first_row(read, content):
    for options in ({}, {"time": 1, "columns": [2]}):
        trace = read(content, **options)
        assert (trace.values.tolist(), trace.names) == (EXPECTED, ("gap", "column2"))


@pytest.mark.parametrize(
    ("content", "gaps"),
    [
        ("0.5\n0.025\n3\n1.5\n", [0.5, 0.025, 3, 1.5]),
        ("0,5\n0,025\n3,25\n1,5\n", [0.5, 0.025, 3.25, 1.5]),
        ("gap\n2,5\n1,25\n3,75\n1,5\n", [2.5, 1.25, 3.75, 1.5]),
        ("Abstand in s\n2,5\n1,25\n3,75\n1,5\n", [2.5, 1.25, 3.75, 1.5]),
        ("2,5\n1\n3\n1,5\n7\n", [2.5, 1, 3, 1.5, 7]),
        ("My trace\n\ngap (ms)\n5\n2\n7\n", [5, 2, 7]),
        ("1,234.5\n17.25\n2,000.0\n3.5\n", [1234.5, 17.25, 2000, 3.5]),
        ("1 234\n17\n2 500\n3\n", [1234, 17, 2500, 3]),
        ("2.500\n1.250\n3.125\n", [2.5, 1.25, 3.125]),
        ("00:01:30\n00:00:02.5\n1-00:00:00\n", [90, 2.5, 86400]),
    ],
)
def test_a_single_column_is_gaps(read, content, gaps):
    trace = read(content)
    assert (trace.values[:, 0].tolist(), trace.names, trace.has_gaps) == (gaps, ("gap",), True)


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Größe"),
        ("cp1250", "wielkość"),
        ("cp1251", "размер"),
        ("cp1253", "μέγεθος"),
        ("gbk", "数据包大小"),
        ("cp932", "サイズ"),
        ("cp949", "크기"),
        ("utf-8", "आकार"),
    ],
)
def test_names_survive_in_legacy_code_pages(read, page, name):
    content = table(header=("time", name)).encode(page)
    assert read(content).names[1] == name
    assert read(content, time=1, columns=name.upper()).values.tolist() == EXPECTED
    assert any("--encoding" in note for note in read(content).notes) == (page != "utf-8")


def test_a_named_column_or_an_option_settles_the_code_page(read, refusal):
    content = table(header=("time", "Größe")).encode("cp850")
    assert read(content, time=1, columns="größe").names[1] == "Größe"
    assert read(content, encoding="cp850").names[1] == "Größe"
    assert "line 1 is not valid utf-8" in refusal(content, encoding="utf-8")


def test_numbers_with_two_readings_need_the_decimal_mark(read, refusal):
    content = "gap;size\n1,500;3\n2,250;4\n1,125;3\n"
    assert "--decimal comma for 1.500 or --decimal point for 1500" in refusal(content)
    assert read(content, decimal="comma").values[:, 0].tolist() == [1.5, 2.25, 1.125]
    assert read(content, decimal="point").values[:, 0].tolist() == [1500, 2250, 1125]
    assert "--decimal" in refusal("gap;size\n2;1.500\n1;64\n4;576\n")
    assert "--decimal comma" in refusal("3,5\n1,2\n4,7\n2,5\n", gaps=1)
    assert read("3,5\n1,2\n4,7\n2,5\n", gaps=1, columns=2).values[0].tolist() == [3, 5]


def test_a_point_that_may_stand_between_thousands_is_not_settled_by_other_columns(refusal):
    assert "--decimal" in refusal("gap\tsize\n0.25\t1.500\n0.5\t64\n0.125\t12.000\n")


@pytest.mark.parametrize("content", ["0,5\n1,2\n2,7\n4,1\n", "Gaps, in s\n1,05\n0,5\n2,25\n"])
def test_decimal_commas_are_not_taken_for_a_separator(read, refusal, content):
    assert "--decimal comma" in refusal(content, time=1)
    assert read(content, gaps=1, decimal="comma").values.sum() in (
        pytest.approx(8.5),
        pytest.approx(3.8),
    )


@pytest.mark.parametrize("separator", [",", ", ", " ", ";", "\t"])
def test_many_values_on_one_line_are_one_column(read, separator):
    gaps = [0.5, 2, 0.25] * 10
    assert read("# gaps\n" + separator.join(map(str, gaps))).values[:, 0].tolist() == gaps


def test_one_late_cell_settles_the_decimal_mark(read):
    trace = read("gap;n\n" + "1,500;3\n2,250;4\n" * 3000 + "0,5;1\n1,500;3\n")
    assert trace.values[0, 0] == 1.5


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1.5,", "size (column 2) is missing"),
        ("1.5,n/a", "'n/a', a missing value"),
        ("NaN,7", "'NaN', a missing value"),
        ("#DIV/0!,7", "'#DIV/0!'"),
        ("#N/A,7", "'#N/A'"),
        ("1.5,inf", "'inf', which is not a number"),
        ("1.5,about 7", "'about 7', which is not a number"),
        ("1.5x,7", "'1.5x'"),
        ("oops,7", "'oops'"),
        ("oops,oops", "'oops'"),
        ("-1.5,7", "-1.5, which is negative"),
        ("1.5,-1", "--allow-negative"),
        ("1.5", "has 1 field, not 2"),
        ("1.5,1,500", "has 3 fields, not 2"),
        ('1.5,"7', "stray quote"),
    ],
)
@pytest.mark.parametrize("position", [0, 3, 6])
def test_a_bad_row_is_reported_by_line_and_dropped_on_request(read, refusal, row, cause, position):
    good = ["0.5,64", "0.25,1500", "2.5,40", "1.25,576", "0.75,64", "3.5,90"]
    lines = ["# note", "", "gap,size", *good[:position], row, *good[position:]]
    content = "\n".join(lines)
    message = refusal(content)
    assert f"line {position + 4}:" in message
    assert cause in message
    assert "--drop-invalid" in message
    trace = read(content, drop_invalid=True)
    assert trace.values.tolist() == [[float(c) for c in line.split(",")] for line in good]
    assert any("dropped 1 invalid row of 7" in note for note in trace.notes)


@pytest.mark.parametrize("first", ["n/a", "0.5x", "-1", "NaN", '""'])
def test_a_bad_first_cell_is_no_header(refusal, first):
    assert "line 1:" in refusal(f"{first}\n0.5\n0.25\n2\n")
    assert "line 2:" in refusal(f"gap\n{first}\n0.5\n0.25\n2\n")


def test_rows_that_start_like_comments_are_rows(read, refusal):
    assert "line 3: gap (column 1) is missing" in refusal("gap;size\n2;5\n;6\n1;7\n")
    trace = read("channel,gap\n#general,2\nhelp,1\n# a comment,3\n#general,4\n")
    assert trace.values[:, 0].tolist() == [2, 1, 4]


def test_bad_cells_in_columns_that_are_not_taken_do_no_harm(read):
    assert read("gap,size\n2,\n1,x\n3,-1\n", gaps="gap").values[:, 0].tolist() == [2, 1, 3]


def test_totals_are_never_an_event(read, refusal):
    gaps = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
    body = "name,gap\n" + "".join(f"job{i},{gap}\n" for i, gap in enumerate(gaps))
    assert read(body + "Total,52\n", gaps="gap").values[:, 0].tolist() == gaps
    assert "line 14: it holds the total" in refusal(body + "all jobs,52\n", gaps="gap")


def test_a_header_with_too_few_names_is_no_title(refusal):
    assert "names 2 columns, but the rows have 3" in refusal("time,size\n0,5,64\n1,25,40\n2,5,90\n")


def test_details_of_the_export_are_no_rows(read):
    trace = read("Export\nRows,3\n\nname,gap\na,2\nb,1\na,3\n", gaps="gap")
    assert trace.values[:, 0].tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("line", "size"),
    [
        ('::1 - - [10/Oct/2000:13:55:0{} -0700] "GET /a" 200 {} "Mozilla (X11; a, b)"', 7),
        ('"1","0{}.0","TCP","{}","[SYN, ACK] \\"x\\""', 4),
        ("2024-01-02 10:00:0{},000 INFO {} done{}", 3),
        ("12:00:0{}.000000 IP 10.0.0.1.80 > 10.0.0.2.5555: tcp {}", 7),
        ("'{}','{}'", 2),
    ],
)
def test_the_logs_of_usual_programs_are_tables(read, line, size):
    events = [(1, 64), (2, 1500), (4, 40), (7, 576), (8, 90), (9, 300)]
    lines = [
        line.format(time, length, " at last" * bool(i)) for i, (time, length) in enumerate(events)
    ]
    trace = read("\n".join(lines))
    assert trace.values[:, 0].tolist() == [1, 2, 3, 1, 1]
    assert trace.values[:, trace.column_index(size)].tolist() == [1500, 40, 576, 90, 300]


def test_options_override_the_layout(read):
    content = "7:1\n2023:2024\n0.5:3\n0.25:4\n"
    trace = read(content, separator=":", skip_lines=1, header=True, gaps=1, columns="2024")
    assert (trace.values.tolist(), trace.names) == ([[0.5, 3], [0.25, 4]], ("gap", "2024"))
    assert len(read("a\nb\nc\nb\n", header=False).values) == 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "no rows"),
        ("# only\n# comments\n", "no rows"),
        ("time,size\n", "no rows"),
        (bytes(range(256)) * 9, "neither text nor a known format"),
        ("<!DOCTYPE html>\n<p>404</p>", "web page"),
    ],
)
def test_a_file_without_a_table_is_refused(refusal, content, cause):
    assert cause in refusal(content)


def test_lines_are_counted_across_blocks(refusal, read, monkeypatch):
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 997)
    rows = [f'{1 + i % 7}.5,"é\r\n{"ab"[i % 2]}"\r\n' + "\r\n" * (i % 3) for i in range(900)]
    content = "gap,note\r\n" + "".join(rows)
    trace = read(content)
    assert trace.values.tolist() == [[1.5 + i % 7, i % 2] for i in range(900)]
    assert trace.labels[1] == ("é\na", "é\nb")
    assert f"line {content.count(chr(10)) + 1}:" in refusal(content + "x,y")


LABELS = st.text('ab ,;|"\t\n', max_size=6).map(
    lambda text: "p{}q".format(text.replace("\n", "x\ny"))
)


@given(
    rows=st.lists(st.tuples(st.floats(0, 1e9), LABELS), min_size=3, max_size=12),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("gap", "place"), *rows])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    trace = read_trace(path, gaps="gap", columns="place")
    assert [(gap, trace.labels[1][int(code)]) for gap, code in trace.values] == rows


@given(st.lists(st.sampled_from([*'019.,;:-e"# \t\n\n|x{[', "2024-01-02", "10:00"]), max_size=40))
def test_any_text_gives_a_trace_or_a_trace_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces))
    try:
        assert np.isfinite(read_trace(path).values).all()
    except TraceError as error:
        assert "any.txt" in str(error)  # noqa: PT017
