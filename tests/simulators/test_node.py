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

    def run(text, wait=True, **variables):
        (project / "main.mjs").write_text(text)
        command = "node", "--expose-gc", "main.mjs"
        if not wait:
            return node.start(*command, cwd=project, **variables)
        return node.run(*command, cwd=project, **variables).stdout.splitlines()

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


def test_a_start_may_be_a_number(script, models):
    printed = script("""
        import { connect } from "phasestream-client";
        for (const start of [0, 36e6]) {
          console.log(...(await (await connect().open("shop", { seed: 1, start })).take(1)));
        }
    """)
    expected = [models["shop"].sample(1, seed=1, start=start)[0] for start in (0, 36e6)]
    assert_array_equal(np.loadtxt(printed), expected)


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


def test_many_streams_at_once_and_unread_ones_pass_the_proxy(script, proxy, models):
    text = """
        import { connect } from "phasestream-client";
        const client = connect();
        const open = (_, stream) => client.open("gaps", { seed: 1, stream });
        const streams = await Promise.all(Array.from({ length: 150 }, open));
        await Promise.all(streams.map((stream) => stream.take(600)));
        console.log((await streams[149].take(100_000)).at(-1), (await streams[0].take(1))[0]);
    """
    last, first = np.loadtxt(script(text, server=proxy, retry_timeout=10))
    assert last == models["gaps"].sample(100_600, seed=1, stream=149)[-1, 0]
    assert first == models["gaps"].sample(601, seed=1)[-1, 0]


def test_streams_that_are_left_unread_keep_to_the_budget(script):
    (printed,) = script("""
        import { connect } from "phasestream-client";
        const client = connect();
        globalThis.streams = [];
        for (let stream = 0; stream < 100; stream++) {
          streams.push(await client.open("signed", { seed: 1, stream }));
          await streams[stream].take(44_000); // far enough for a block of 1 MiB
        }
        for (let i = 0; i < 2; i++) await gc({ type: "major", execution: "async" });
        console.log(process.memoryUsage().arrayBuffers / 2 ** 20);
    """)
    assert float(printed) < 64 + 100 / 16 + 2


@pytest.mark.parametrize("closed", ["stream", "client"])
def test_closing_cancels_the_call_and_rejects_the_read(script, counting, closed):
    counting.fault = lambda call, context, batch: counting.hold(context)
    text = f"""
        import {{ connect }} from "phasestream-client";
        const client = connect();
        const stream = await client.open("m", {{ seed: 1 }});
        process.stdin.on("data", () => {closed}.close());
        await stream.take(1).catch((error) => console.log(error.message));
    """
    with script(text, wait=False, server=counting.address) as client:
        assert counting.held.wait(30)
        print(file=client.stdin, flush=True)
        assert counting.cancelled.wait(10)
        assert f"the {closed} is closed" in client.stdout.readline()


def test_the_end_of_a_stream_ends_its_loop_and_shortens_a_take(script, counting):
    counting.end = 700
    text = """
        import { connect } from "phasestream-client";
        const [one, other] = await Promise.all([0, 1].map(() => connect().open("m", { seed: 1 })));
        for await (const row of one);
        console.log(one.position, (await other.take(800)).length, (await other.take(1)).length);
    """
    assert script(text, server=counting.address) == ["700 700 0"]
