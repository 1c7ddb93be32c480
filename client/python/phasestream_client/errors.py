"""What the client raises. After any of these, a stream stands where it stood before the call."""


class ClientError(Exception):
    """The base of the client's errors, and the one for a bad argument or checkpoint."""


class RefusedError(ClientError):
    """The server refused, and would again. `code` is the gRPC status, such as "NOT_FOUND"."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class EndOfStreamError(ClientError):
    """A row was asked for after the last one. Only a stream under a schedule can end."""

    @classmethod
    def at(cls, rows: int) -> "EndOfStreamError":
        return cls(f"the stream has ended after {rows} rows, at the end of its model's schedule")


class UnavailableError(ClientError):
    """No server answered in time. A later call may succeed."""
