"""The gRPC server. `phasestream serve` runs it, and `background` does so inside a program."""

from typing import TYPE_CHECKING

from phasestream.lazy import lazy_exports

__all__ = ["background"]

if TYPE_CHECKING:
    from phasestream_server.server import background
else:
    __getattr__ = lazy_exports(__name__, {"server": ["background"]})
