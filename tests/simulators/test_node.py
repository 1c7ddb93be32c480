import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import phasestream


@pytest.fixture(scope="module")
def script(node, tmp_path_factory):
    """Runs a module in a project that has installed the client."""
    project = tmp_path_factory.mktemp("project")
    (project / "package.json").write_text("{}")
    source = node.checkout / "client/node"
    node.shell(f'npm install --install-links --prefer-offline --no-audit "{source}"', cwd=project)

    def run(text):
        (project / "main.mjs").write_text(text)
        return node.run("node", "main.mjs", cwd=project).stdout.splitlines()

    return run


def test_the_docs_example_runs_in_another_project(script, doc_blocks, folder):
    rows = phasestream.load(folder / "bellcore.json").sample(3, seed=2**63 + 1)
    assert_array_equal(np.loadtxt(script(doc_blocks("docs/node.md", "js")[0])), rows * [0.5, 1])


def test_overlapping_takes_get_their_rows_in_order(script, models):
    (printed,) = script("""
        import { connect } from "phasestream-client";
        const stream = await connect().open("gaps", { seed: 1 });
        const parts = await Promise.all([700, 0, 1, 3000].map((rows) => stream.take(rows)));
        console.log(JSON.stringify(parts.flatMap((part) => [...part])));
    """)
    assert json.loads(printed) == list(models["gaps"].sample(3701, seed=1)[:, 0])


def test_a_rounded_or_missing_seed_and_a_misspelt_option_are_refused(script):
    rounded, missing, misspelt = script("""
        import { connect } from "phasestream-client";
        for (const options of [{ seed: 2 ** 53 }, {}, { seed: 1, steam: 2 }]) {
          await connect().open("gaps", options).catch((error) => console.log(error.message));
        }
    """)
    assert "BigInt" in rounded
    assert "seed is undefined" in missing
    assert "no option 'steam'" in misspelt
