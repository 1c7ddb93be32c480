"""Why a server cannot start, and why it refuses a call."""

import grpc

from phasestream.errors import PhasestreamError


class StartError(PhasestreamError):
    """The server cannot start with these settings."""


class Refusal(Exception):
    """Ends one call with a status. The contract in protos/ lists what each code means."""

    def __init__(
        self, code: grpc.StatusCode, message: str, *, metadata: tuple[tuple[str, str], ...] = ()
    ) -> None:
        super().__init__(message)
        self.code, self.metadata = code, metadata


def quoted(text: str) -> str:
    """A caller's text, made short and printable: a status travels in a small header."""
    return repr(text if len(text) <= 70 else text[:70] + "...")
