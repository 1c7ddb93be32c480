"""`phasestream demo`: the whole job on a synthetic trace, with no set-up."""

import argparse
import sys
import tempfile
from pathlib import Path

import phasestream

_TRACE_ROWS = 200_000
_PULLED_ROWS = 2_000_000
_QUEUES = (0.5, 20), (0.7, 50), (0.8, 200)  # utilization and buffer size
_TITLES = {"model": "fitted model", "independent": "independent draws"}


def configure(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def _say(step: str) -> None:
    print(step, file=sys.stderr, flush=True)


def run(args: argparse.Namespace) -> None:
    import phasestream_client
    import phasestream_fitting
    import phasestream_server
    from phasestream.naming import in_words
    from phasestream_fitting.queues import queue_lengths
    from phasestream_fitting.synthetic import bursty_packets

    print(f"A synthetic trace, not a measured one: {_TRACE_ROWS:,} packets in bursts.", flush=True)
    trace = bursty_packets(_TRACE_ROWS, seed=1)
    _say("Fitting gaps and sizes with the default fit ...")
    fitted = phasestream_fitting.fit(phasestream_fitting.as_trace(trace, names=["gap", "size"]))
    print(f"The fit chose {in_words(fitted.model)}.", flush=True)
    models = {"model": fitted.model, "independent": phasestream.GaussianModel(fitted.model.columns)}
    sources = {"trace": trace}
    with tempfile.TemporaryDirectory() as folder:
        for name, model in models.items():
            model.save(Path(folder, f"{name}.json"))
        with (
            phasestream_server.background(folder) as address,
            phasestream_client.connect(address) as client,
        ):
            _say(f"Pulling {_PULLED_ROWS:,} rows of each model from the server on {address} ...")
            sources |= {name: client.open(name, seed=1).take(_PULLED_ROWS) for name in models}
    print("\nPackets lost in a queue whose service time is in proportion to their size")
    titles = "".join(f"{_TITLES.get(name, name):>19}" for name in sources)
    print(f"utilization  buffer size{titles}")
    mean_gap, mean_size = trace.mean(axis=0)
    for utilization, places in _QUEUES:
        pace = utilization * mean_gap / mean_size
        losses = [
            queue_lengths(rows[:, 0], pace * rows[:, 1], places)[-1] for rows in sources.values()
        ]
        print(f"{utilization:11}  {places:11}" + "".join(f"{loss:19.3%}" for loss in losses))
    print("\nIndependent draws have the model's gaps and sizes, but in no order, and so no bursts.")
    print("On a trace of your own: phasestream fit TRACE -o MODEL.json --report report.html")
