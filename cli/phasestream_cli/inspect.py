"""`phasestream inspect`: a model's parameters and statistics."""

import argparse

import phasestream


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.json", help="the model file")
    parser.add_argument("--json", action="store_true", help="print JSON, for other tools")


def run(args: argparse.Namespace) -> None:
    from phasestream import inspection
    from phasestream.documents import readable_json

    model = phasestream.load(args.model)
    if args.json:
        print(readable_json(inspection.summary(model)))
    else:
        print("\n".join(map(_printable, inspection.lines(model))))


def _printable(line: str) -> str:
    """A file's text must not send control codes to the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)
