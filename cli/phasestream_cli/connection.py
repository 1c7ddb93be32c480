"""The flags by which `pull`, `models` and `health` reach a server."""

import argparse
from typing import TYPE_CHECKING

from phasestream_cli.variables import add_flag, positive_seconds, silence_grpc

if TYPE_CHECKING:
    from phasestream_client import Client


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "connection", "Each flag is also a variable: --token-file is PHASESTREAM_TOKEN_FILE."
    )
    add_flag(group, "--server", str, "ADDRESS", "HOST:PORT or unix:PATH", "127.0.0.1:50051")
    group.add_argument(
        "--tls", action="store_true", default=None, help="use TLS, trusting the usual CAs"
    )
    add_flag(group, "--ca-file", str, "FILE", "use TLS, trusting the CAs in this PEM file")
    add_flag(group, "--cert-file", str, "FILE", "this client's certificate, for mutual TLS")
    add_flag(group, "--key-file", str, "FILE", "its private key")
    add_flag(group, "--token-file", str, "FILE", "send the token in this file")
    add_flag(group, "--connect-timeout", positive_seconds, "S", "wait for first contact", 5)
    add_flag(group, "--retry-timeout", positive_seconds, "S", "wait for a server to return", 120)


def client_from_arguments(args: argparse.Namespace) -> "Client":
    silence_grpc()
    import phasestream_client

    return phasestream_client.connect(
        args.server,
        tls=args.tls,
        ca_file=args.ca_file,
        cert_file=args.cert_file,
        key_file=args.key_file,
        token_file=args.token_file,
        connect_timeout=args.connect_timeout,
        retry_timeout=args.retry_timeout,
    )
