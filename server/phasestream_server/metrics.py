"""Prometheus metrics. They are always kept, and served only if an address is given."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.calls = Counter(
            "phasestream_calls", "Finished calls.", ["method", "code"], registry=registry
        )
        self.call_seconds = Histogram(
            "phasestream_call_seconds",
            "Time taken to answer a unary call.",
            ["method"],
            buckets=(0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10),
            registry=registry,
        )
        self.rows = Counter("phasestream_rows", "Rows sent.", registry=registry)
        self.streams = Gauge("phasestream_streams", "Open StreamVariates calls.", registry=registry)
        self.seeks = Gauge("phasestream_seeks", "Long seeks under way.", registry=registry)
        self.sessions = Gauge("phasestream_sessions", "Live sessions.", registry=registry)
        self.models = Gauge("phasestream_models", "Models served.", registry=registry)
        self.broken_files = Gauge(
            "phasestream_broken_files", "Model files that do not load.", registry=registry
        )
