"""`phasestream refit`: model files that the trace could as well have given."""

import argparse
import sys
from pathlib import Path

import phasestream
from phasestream.errors import PhasestreamError
from phasestream_cli.fit import check_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL.json", help="the fitted model")
    add("-n", "--refits", type=int, default=16, metavar="REFITS", help="how many (default: 16)")
    add("--seed", type=int, default=1, metavar="S", help="of their samples (default: 1)")
    add("-o", "--output", required=True, metavar="FOLDER", help="for MODEL-refit-001.json and on")
    add("--rows", type=int, metavar="N", help="the trace's length, if the model's notes lack it")


def run(args: argparse.Namespace) -> None:
    from phasestream_fitting.studies.refits import Refitter, checked_whole

    numbers = range(1, checked_whole(args.refits, "-n", 1) + 1)
    refitter = Refitter.of(phasestream.load(args.model), args.seed, args.rows)
    paths = {n: Path(args.output, f"{Path(args.model).stem}-refit-{n:03}.json") for n in numbers}
    missing = [number for number, path in paths.items() if not path.exists()]
    for number in sorted(paths.keys() - missing):
        if phasestream.load(paths[number]).fit.get("refit") != refitter.record(number):
            raise PhasestreamError(
                f"{paths[number]} is of another model, seed or --rows; remove the old refits, or "
                "give another folder"
            )
    check_outputs([str(paths[number]) for number in missing[:1]], [args.model])
    if refitter.note:
        _say(f"warning: {refitter.note}")
    done = [number for number in numbers if number not in missing]
    if done:
        _say(f"keeping the {len(done)} refits that are already in {args.output}")

    def keep(number: int, model: phasestream.Model) -> None:
        model.save(paths[number])
        done.append(number)
        _say(f"{len(done)} of {len(numbers)} refits are done")

    refitter.each(missing, keep)
    print(*paths.values(), sep="\n")


def _say(line: str) -> None:
    sys.stderr.write(f"phasestream: {line}\n")  # in one piece, as several threads call this
