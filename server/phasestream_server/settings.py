"""What an operator can set. Each field is a flag of `phasestream serve`. Imports no gRPC."""

from dataclasses import dataclass, field
from pathlib import Path

from phasestream.cores import usable_cores
from phasestream.limits import ModelLimits

# Clients refuse a message over 4 MiB by default; the rest is room for the checkpoint.
LARGEST_BATCH_BYTES = 4_000_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    models_dir: Path | None = None  # None: the bundled examples
    listen: str = "127.0.0.1:50051"
    health_listen: str | None = None
    metrics_listen: str | None = None

    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    token_file: Path | None = None

    max_sessions: int = 20_000
    session_idle_seconds: float = 3600.0
    max_streams: int = 12_000
    max_batch_bytes: int = 3 * 2**20
    max_buffer_bytes: int = 128 * 2**20
    max_seek_rows: int = 100_000_000
    max_seek_seconds: float = 120.0
    max_seeks: int = 32
    model_limits: ModelLimits = field(default_factory=ModelLimits)

    workers: int = field(default_factory=lambda: min(usable_cores(), 8))
    reload_seconds: float = 1.0
    shutdown_delay_seconds: float = 0.0
