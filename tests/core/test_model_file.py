import contextlib
import json
from importlib import resources

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phasestream as ps
from phasestream.files import atomic_write
from phasestream.modelfile.schema import whole_schema

SCHEMA = json.loads(resources.files("phasestream.modelfile").joinpath("schema.json").read_text())
COLUMN = {"name": "größe", "marginal": {"family": "exponential", "rate": 2}}
SMALL = {"format_version": 1, "kind": "gaussian", "columns": [COLUMN], "base": {"ar": [0.5]}}
TEXT = json.dumps(SMALL, indent=1, ensure_ascii=False)


def test_a_released_file_meets_the_schema_and_opens_whole(model_file, any_model):
    document = json.loads(model_file.read_bytes())
    jsonschema.validate(document, SCHEMA)
    assert json.loads(any_model.dumps()) == document


def test_the_published_schema_is_that_of_the_kinds():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert whole_schema() == SCHEMA, "run python -m phasestream.modelfile.schema"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_a_windows_editor_loads(encoding):
    model = ps.loads(TEXT.replace("\n", "\r\n").encode(encoding))
    assert (model.columns[0].name, model.digest) == ("größe", ps.loads(TEXT).digest)


def test_a_stray_byte_in_utf8_is_refused_and_garbles_no_name():
    data = TEXT.encode().replace(b'"gaussian"', b'"gaussian", "fit": {"by": "No\xeb"}')
    with pytest.raises(ps.ModelError, match="line 3 is not UTF-8"):
        ps.loads(data)


def test_the_digest_covers_values_and_not_layout_names_or_notes():
    digest = ps.loads(TEXT).digest
    renamed = SMALL | {"fit": {"by": "x"}, "columns": [COLUMN | {"name": "x", "unit": "s"}]}
    assert ps.loads(json.dumps(renamed, sort_keys=True).replace(": 2", ": 2.0")).digest == digest
    assert ps.loads(TEXT.replace("0.5", "0.5000001")).digest != digest


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (TEXT[:-9], r"not a JSON model file.*line \d+"),
        ("[1]", "no format_version"),
        ("[" * 10**5, "nests deeper"),
        (TEXT.replace('"format_version": 1', '"format_version": 2'), "upgrade phasestream"),
        (TEXT.replace('"rate"', '"speed"'), r"columns\[0\].marginal"),
        (TEXT.replace("exponential", "pareto"), "'pareto' is not one of"),
        (TEXT.replace('"rate": 2', '"rate": 2, "rate": 3'), "given twice"),
        (TEXT.replace("0.5", "NaN"), "finite"),
        (TEXT.replace("0.5", "1.5"), "base: the base is unstable"),
        (json.dumps(SMALL | {"base": {"ar": [0] * 2000}}), "above the limit of 1,000"),
        (json.dumps(SMALL | {"generator": 2}), "generator version 2"),
        (" " * 2**24, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, text, message):
    (tmp_path / "m.json").write_text(text, encoding="utf-8")
    with pytest.raises(ps.ModelError, match=f"m.json: .*{message}") as caught:
        ps.load(tmp_path / "m.json")
    assert "\n" not in str(caught.value)


def places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


@settings(max_examples=20)
@given(
    place=st.integers(0, 10**6),
    value=st.sampled_from(
        [0, -1, 1e-300, 1e-30, 1e30, 1e300, 10**400, None, "x", [], [[]], {}, True]
    ),
)
def test_a_changed_file_is_refused_or_gives_finite_values(model_file, place, value):
    document = json.loads(model_file.read_bytes())
    spots = list(places(document))
    node, key = spots[place % len(spots)]
    node[key] = value
    with contextlib.suppress(ps.ModelError):
        assert np.isfinite(ps.loads(json.dumps(document)).sample(200, seed=1)).all()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail():
        with atomic_write(tmp_path / "m.json") as file:
            file.write(b"new")
            raise KeyboardInterrupt

    (tmp_path / "m.json").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
