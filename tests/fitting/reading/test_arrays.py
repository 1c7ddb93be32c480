"""Arrays and data frames, from Python."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from phasestream_fitting import TraceError, as_trace

GAPS = [0.5, 0.25, 2.0, 0.0, 1.5]
SIZES = [64, 1500, 40, 576, 90]
ROWS = np.column_stack([GAPS, SIZES])


@pytest.mark.parametrize(
    "data",
    [
        GAPS,
        np.array(GAPS, dtype=np.float32),
        np.array([GAPS]),
        np.array(GAPS)[:, None],
        pd.Series(GAPS, index=[4, 9, 2, 0, 1]),
        pd.to_timedelta(GAPS, unit="s"),
        pa.array(GAPS),
        [str(gap) for gap in GAPS],
    ],
)
def test_a_vector_is_gaps(data):
    trace = as_trace(data)
    assert (trace.values[:, 0].tolist(), trace.names, trace.has_gaps) == (GAPS, ("gap",), True)


@pytest.mark.parametrize(
    "data",
    [
        ROWS,
        ROWS.tolist(),
        pd.DataFrame(ROWS),
        pd.DataFrame({"size": SIZES, "gap": GAPS}),
        pa.table({"size": SIZES, "gap": GAPS}),
        {"size": SIZES, "gap": np.array(GAPS)},
        [{"gap": gap, "size": size} for gap, size in ROWS],
        np.rec.fromarrays([SIZES, GAPS], names="size,gap"),
    ],
)
def test_gaps_are_the_column_named_so_or_else_the_first(data):
    trace = as_trace(data)
    assert trace.has_gaps
    assert np.array_equal(trace.values, ROWS)
    assert as_trace(trace) is trace


def test_a_matrix_keeps_constant_and_negative_columns_and_takes_names():
    matrix = np.column_stack([GAPS, np.ones(5), -ROWS[:, 1]])
    assert np.array_equal(as_trace(matrix).values, matrix)
    assert as_trace(ROWS, names=["gap", "bytes"]).names == ("gap", "bytes")
    assert not as_trace(ROWS, columns=[1, 2]).has_gaps


def test_stamps_in_a_frame_may_be_its_index_and_in_any_zone():
    stamps = pd.Timestamp("2024-03-31 01:59:59", tz="Europe/Berlin") + pd.to_timedelta(
        np.cumsum(GAPS), unit="s"
    )
    frame = pd.DataFrame({"size": SIZES, "kind": pd.Categorical(list("ababb"))}, index=stamps)
    trace = as_trace(frame)
    assert np.array_equal(trace.values[:, :2], ROWS[1:])
    assert trace.labels[2] == ("a", "b")


def test_whole_nanoseconds_keep_their_digits():
    stamps = 1_700_000_000_000_000_000 + np.array([0, 1, 4])
    for data in (stamps, stamps.astype(np.uint64), [(int(stamp), 0.5) for stamp in stamps]):
        assert as_trace(data, time=1).values[:, 0].tolist() == [1, 3]
    assert as_trace(stamps.astype("datetime64[ns]")).values[:, 0].tolist() == [1e-9, 3e-9]


def test_long_random_stamps_give_their_differences():
    stamps = np.cumsum(np.random.default_rng(1).exponential(size=300_000))
    found = as_trace(stamps, time=1).values[:, 0]
    assert np.abs(found - np.diff(stamps)).max() <= 2 * np.spacing(stamps[-1])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1, np.nan, 0.5], "row 2: column 1 is missing; pass drop_invalid=True"),
        ([1, None, 0.5], "row 2"),
        (np.ma.array([1, 9, 0.5], mask=[0, 1, 0]), "row 2"),
        ([1, -2, 0.5], "allow_negative=True"),
        (np.cumsum(GAPS), "time=1 if it holds stamps, or gaps=1"),
        ([], "no rows"),
        (pd.DataFrame({"gap": []}), "no rows"),
        (3.5, "shape"),
        (None, "shape"),
        (np.ones((2, 2, 2)), "shape"),
        ([1j, 2], "complex"),
        ([[1, 2], [3]], "different lengths"),
        ({"gap": [1, 2], "size": [3]}, "differ in length"),
    ],
)
def test_bad_data_is_explained_in_terms_of_python(data, cause):
    with pytest.raises(TraceError, match=cause):
        as_trace(data)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="colums"):
        as_trace(ROWS, colums=[1])
