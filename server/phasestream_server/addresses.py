"""Checks an address before gRPC binds it, which explains no failure and replaces any socket."""

import errno
import ipaddress
import socket
from dataclasses import dataclass
from pathlib import Path

import grpc

from phasestream_server.errors import StartError


@dataclass(frozen=True)
class Address:
    host: str  # as it was written; for a Unix socket, its path
    port: int | None  # None: a Unix socket
    local: bool  # whether only this machine can reach it

    def __str__(self) -> str:
        return f"unix:{self.host}" if self.port is None else f"{self.host}:{self.port}"


def free_address(text: str) -> Address:
    """Parse `HOST:PORT` or `unix:PATH`, and make sure that nothing listens there."""
    try:
        if text.startswith("unix:"):
            return _free_unix_socket(text.removeprefix("unix:").removeprefix("//"))
        host, _, port = text.rpartition(":")
        bare_ipv6 = ":" in host and not host.startswith("[")
        if not (host and port.isdecimal() and int(port) < 65536) or bare_ipv6:
            raise StartError(
                f"cannot listen on '{text}': write HOST:PORT, such as 127.0.0.1:50051 or "
                "[::1]:50051, or unix:PATH"
            )
        return _free_port(host, int(port))
    except (OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            reason = "the address is in use; stop what listens there, or choose another"
        else:
            reason = getattr(error, "strerror", None) or str(error)
        raise StartError(f"cannot listen on {text}: {reason}") from None


def _free_port(host: str, port: int) -> Address:
    found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    failures = []
    for family, kind, _, _, place in found:
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(place)
        except OSError as error:
            failures.append(error)
            # `localhost` may include ::1 on a machine without IPv6, which does no harm.
            if error.errno == errno.EADDRINUSE or len(failures) == len(found):
                raise
    return Address(host, port, all(ipaddress.ip_address(each[4][0]).is_loopback for each in found))


def _free_unix_socket(name: str) -> Address:
    path = Path(name)
    with socket.socket(socket.AF_UNIX) as probe:
        if not path.is_socket():
            if path.exists():
                raise OSError(errno.EEXIST, "that is a file or a folder, not a socket")
            probe.bind(name)
            path.unlink()
        elif probe.connect_ex(name) == 0:
            raise OSError(errno.EADDRINUSE, "in use")
    return Address(name, None, local=True)


def bind(
    server: grpc.aio.Server, address: Address, credentials: grpc.ServerCredentials | None
) -> Address:
    """Returns the address with its real port, which the system picks if it was 0."""
    try:
        if credentials:
            port = server.add_secure_port(str(address), credentials)
        else:
            port = server.add_insecure_port(str(address))
    except RuntimeError:
        raise StartError(f"cannot listen on {address}: gRPC could not bind it") from None
    return address if address.port is None else Address(address.host, port, address.local)
