"""Each command's help: examples and the most used options first, and with --help all the others.

A command's module only adds its options. Its entry in GUIDES says which of them come first.
"""

import argparse
from typing import Any, NamedTuple


class Guide(NamedTuple):
    arguments: str  # those that must be given, for the line of usage
    examples: dict[str, str]  # what each does, and the words after the command's name
    most_used: str = ""  # flags


GUIDES = {
    "describe": Guide(
        "TRACE...",
        {
            "see how a file is read, and what it shows": "trace.csv",
            "name the columns, and take only some rows": (
                "trace.csv --time time --columns size --where 'size>100'"
            ),
        },
        "--time --gaps --columns --where --json",
    ),
    "distributions": Guide(
        "TRACE...",
        {
            "rank the families for a file of one column": "service.txt",
            "rank them for one column of a trace, with plots": (
                "trace.csv --time time --columns size --column size --plot size.png"
            ),
        },
        "--column --plot --json",
    ),
    "fit": Guide(
        "TRACE... -o MODEL.json",
        {
            "let the fit find the columns and choose the model": "trace.csv -o model.json",
            "name the columns, and keep who sent each event": (
                "trace.csv --time time --columns size --identity user -o users.json"
            ),
            "fit a process of your choice, and compare it with the trace": (
                "trace.csv --kind varta --order 2,0 -o varta.json --report varta.html"
            ),
        },
        "--output --time --gaps --columns --identity --where --cycle --kind --report",
    ),
    "inspect": Guide(
        "MODEL.json",
        {"read what a model holds": "model.json", "pass it to another tool": "model.json --json"},
        "--json",
    ),
    "validate": Guide(
        "MODEL.json... --trace TRACE...",
        {
            "see what a model misses": "model.json --trace trace.csv",
            "compare two models, on a page with plots": (
                "model.json varta.json --trace trace.csv --report report.html"
            ),
        },
        "--trace --report --where --json",
    ),
    "sample": Guide(
        "MODEL.json (-n ROWS | --until DURATION) --seed SEED",
        {
            "print ten rows": "model.json -n 10 --seed 1",
            "write a minute at twice the trace's rate, with stamps in place of gaps": (
                "model.json --until 1min --load 2 --stamps --seed 1 -o busy.csv"
            ),
            "write the rows of replication 7": "model.json -n 100000 --seed 1 --stream 7 -o 7.npy",
        },
        "--rows --until --seed --stream --load --stamps --output",
    ),
    "refit": Guide(
        "MODEL.json -o FOLDER",
        {
            "write refits, to run your simulation under each": "model.json -o refits",
            "add eight more, and keep those that are there": "model.json -n 24 -o refits",
        },
        "--output --refits --seed",
    ),
    "interval": Guide(
        "RESULTS.csv",
        {
            "estimate each result, with a 95% interval": "results.csv",
            "give 90% intervals, for another tool": "results.csv --level 0.9 --json",
        },
        "--level --json",
    ),
    "serve": Guide(
        "[MODELS_DIR]",
        {
            "serve the bundled models to this machine": "",
            "serve a folder, and follow its changes": "models",
            "serve other machines, with TLS and a token": (
                "models --listen 0.0.0.0:50051 --tls-cert cert.pem --tls-key key.pem "
                "--token-file token"
            ),
        },
        "--listen --tls-cert --tls-key --token-file --workers",
    ),
    "pull": Guide(
        "NAME (-n ROWS | --until DURATION) --seed SEED",
        {
            "print ten rows of a bundled model": "mmpp -n 10 --seed 1",
            "write an hour at twice the rate, from another port": (
                "mmpp --server 127.0.0.1:50052 --until 1h --load 2 --seed 1 -o busy.csv"
            ),
        },
        "--server --rows --until --seed --stream --load --stamps --output",
    ),
    "models": Guide(
        "",
        {
            "list the models of the server on this machine": "",
            "print all that another knows of its models": "--server 127.0.0.1:50052 --json",
        },
        "--server --json",
    ),
    "health": Guide(
        "",
        {
            "exit with 0 if the server on this machine is ready": "",
            "wait up to a minute for another to start": "--server 127.0.0.1:50052 --wait 60",
        },
        "--server --wait",
    ),
    "demo": Guide("", {"fit, serve and simulate a synthetic trace": ""}),
}


def add_help(parser: argparse.ArgumentParser, command: str) -> None:
    """Give -h and --help to a command's parser, which was made with `add_help=False`."""

    class Show(argparse.Action):
        def __call__(self, parser: Any, space: Any, values: Any, flag: str | None = None) -> None:
            print(_text(parser, GUIDES[command], whole=flag == "--help"), end="")
            parser.exit()

    parser.add_argument(
        "-h", "--help", action=Show, nargs=0, default=argparse.SUPPRESS, help=argparse.SUPPRESS
    )


def _text(parser: argparse.ArgumentParser, guide: Guide, *, whole: bool) -> str:
    listed = [action for action in parser._actions if action.help is not argparse.SUPPRESS]
    by_flag = {flag: action for action in listed for flag in action.option_strings}
    first = [action for action in listed if not action.option_strings]
    first += [by_flag[flag] for flag in guide.most_used.split()]
    others = [action for action in listed if action not in first]

    usage = " ".join(filter(None, [parser.prog, guide.arguments, "[OPTION...]" * bool(by_flag)]))
    lines = [f"usage: {usage}", "", parser.description or "", "", "examples:"]
    for purpose, words in guide.examples.items():
        lines += [f"  # {purpose}", f"  {parser.prog} {words}".rstrip()]

    formatter = argparse.HelpFormatter(parser.prog)

    def section(title: str | None, actions: list[argparse.Action], note: str | None = None) -> None:
        if actions:
            formatter.start_section("other options" if title == "options" else title)
            formatter.add_text(note)
            formatter.add_arguments(actions)
            formatter.end_section()

    section("most used" if others else "arguments", first)
    if whole:
        for group in parser._action_groups:
            rest = [action for action in group._group_actions if action in others]
            section(group.title, rest, group.description)
        formatter.add_text(parser.epilog)
    elif others:
        formatter.add_text(f"'{parser.prog} --help' lists {len(others)} more options.")
    return "\n".join([*lines, "", formatter.format_help()]).rstrip() + "\n"
