"""Fit a real trace, serve it, pull it."""

import numpy as np

import phasestream


def correlations(rows, max_lag):
    scores = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    count = len(scores)
    return np.array([scores[: count - lag].T @ scores[lag:] / count for lag in range(max_lag + 1)])


def test_pulled_rows_follow_the_model_and_the_trace(cli, traces, serve, tmp_path):
    file, path = traces / "BC-pAug89-small.TL", tmp_path / "models" / "bellcore.json"
    options = "--time 1 --columns 2 --kind vcapp --phases 15 --lags 20"
    cli("fit", file, *options.split(), "-o", path)
    server, output = serve(models_dir=path.parent), tmp_path / "rows.npy"
    cli("pull", "bellcore", "--server", server, "-n", 2_000_000, "--seed", 1, "-o", output)

    rows, model, table = np.load(output), phasestream.load(path), np.loadtxt(file)
    trace = np.column_stack([np.diff(table[:, 0]), table[1:, 1]])
    assert np.array_equal(rows, model.sample(2_000_000, seed=1))
    assert np.allclose(rows.mean(axis=0), trace.mean(axis=0), rtol=0.03, atol=0)
    pulled = correlations(rows, 20)
    assert np.abs(pulled - model.correlations(range(21))).max() < 0.01
    assert np.sqrt(np.mean((pulled - correlations(trace, 20)) ** 2)) < 0.03
