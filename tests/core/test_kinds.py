"""What the core asks of every kind of model, and offers to wrappers."""

import ast
import json
from pathlib import Path

import numpy as np
import pytest

import phasestream as ps
from phasestream import inspection
from phasestream.engine import keyed_words, rows_covering
from phasestream.kinds import KINDS

EXAMPLES = [model for kind in KINDS.values() for model in kind._examples()]


@pytest.mark.parametrize("model", EXAMPLES, ids=lambda model: model.process)
def test_each_kind_is_saved_resumed_and_inspected(model):
    again, sampler = ps.loads(model.dumps()), model.sampler(3)
    assert (again.digest, again.dumps()) == (model.digest, model.dumps())
    rows = np.vstack([sampler.take(7), again.resume(sampler.checkpoint()).take(20)])
    assert np.array_equal(rows, model.sample(27, seed=3))
    assert json.loads(json.dumps(inspection.summary(model)))["kind"] == model.kind
    assert next(inspection.lines(model)).startswith(model.process)


def test_rows_covering_a_count_draws_no_row_ahead():
    model = ps.GaussianModel([ps.Column("n", ps.Categorical([0.9, 0.1], values=[1, 30]))])
    engine, whole = model._engine, model.sample(5000, seed=1)
    state, done = engine.start(keyed_words(1, 0, engine.layout.bit_generators)), 0
    for total in 0, 1, 2, 31, 1000, 5000:
        rows = rows_covering(engine, state, 0, total, model.means[0])
        assert np.array_equal(rows, whole[done : done + len(rows)])
        assert rows[:-1].sum() < max(total, 1) and rows.sum() >= total  # noqa: PT018
        done += len(rows)


def test_a_column_of_a_map_still_serves_a_gaussian_model():
    gap = ps.MarkovianArrivalProcess([[-2.0]], [[2.0]]).columns[0]
    assert (gap.coupling, gap.blur) == ("inversion", ())
    assert ps.GaussianModel([gap], ps.Varma([0.5])).means == pytest.approx([0.5])


@pytest.mark.parametrize("model", EXAMPLES, ids=lambda model: model.process)
def test_the_columns_of_any_model_make_an_independent_one(model):
    assert ps.GaussianModel(model.columns).means == pytest.approx(model.means, rel=0.02)


def test_the_core_hides_no_import_in_a_function():
    for path in Path(ps.__file__).parent.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_bytes()))
        for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
            assert not any(isinstance(n, ast.Import | ast.ImportFrom) for n in ast.walk(function))
