"""Where benchmarks find the public traces."""

import os
import sys
from pathlib import Path
from typing import Any


def trace_path(name: str) -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "traces"
    path = Path(os.environ.get("PHASESTREAM_TRACES", default)) / name
    if not path.is_file():
        sys.exit(f"{name} is absent; set PHASESTREAM_TRACES to the folder of public traces")
    return path


# How each public trace is read, as keywords of `read_trace`.
OPTIONS: dict[str, dict[str, Any]] = {
    "bc-paug89-gaps.txt.gz": {},
    "BC-pAug89-small.TL": {"time": 1, "columns": [2]},
    "AzureLLMInferenceTrace_conv.csv": {
        "time": "TIMESTAMP",
        "columns": ["ContextTokens", "GeneratedTokens"],
    },
    "Verizon-LTE-short.down": {"time": 1},
    "https-capture.csv.gz": {},
    "mooncake-conversation.csv.gz": {
        "time": "timestamp",
        "time_unit": "ms",
        "columns": ["input_length", "output_length"],
    },
    "vr_mc_30mbps_60fps.csv": {"gaps": 2, "gaps_to_next": True, "columns": [1]},
    "short-stay-2024.csv.gz": {"time": "InRoomTS", "columns": ["LOS_hours"], "sort": True},
    "NASA-iPSC-1993-3.1-cln.swf.gz": {"time": 2, "columns": [4, 5]},
    "dec-pkt-1-udp-gaps.csv.gz": {},
    "websearch-io.csv.gz": {},
    "earthquakes.csv.gz": {},
    "cloudphysics.csv.gz": {"time": "time", "columns": ["bytes"]},
    "epa-http.csv.gz": {"time": "time", "columns": ["bytes"]},
    "acn-charging.csv.gz": {"time": "time", "columns": ["hours"], "time_zone": "UTC"},
}
