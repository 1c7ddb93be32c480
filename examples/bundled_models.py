"""Fit the example models that `phasestream serve` offers when it is given no folder.

    python examples/bundled_models.py TRACES_FOLDER core/phasestream/bundled

Their streams are part of a release, so a file that exists is left as it is. Give a refitted model a
new name. Each file records under `fit` how it was made.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from phasestream_fitting import Trace, fit, read_trace

BELLCORE = (
    "Fitted to the Bellcore Ethernet trace BC-pAug89 (Leland, Taqqu, Willinger and Wilson), "
    "Internet Traffic Archive"
)
AZURE = (
    "Fitted to the Azure LLM inference trace (conversation), Azure Public Dataset, CC-BY; "
    "Patel et al., 'Splitwise', ISCA 2024"
)
MOONCAKE = "Fitted to Mooncake's conversation trace (Qin et al., FAST 2025; Apache licence)"
INFERRED = "the conversations were inferred from shared prefixes"
SHORT_STAY = "Fitted to the short-stay example data of hillmaker (Isken; MIT licence)"


def credited_traces(folder: Path) -> dict[str, tuple[Trace, str]]:
    packets = read_trace(folder / "BC-pAug89-small.TL", time=1, columns=[2])
    azure = read_trace(
        folder / "AzureLLMInferenceTrace_conv.csv",
        time="TIMESTAMP",
        columns=["ContextTokens", "GeneratedTokens"],
    )
    mooncake = read_trace(
        folder / "mooncake-conversation.csv.gz",
        time="timestamp",
        time_unit="ms",
        columns=["input_length", "output_length"],
    )
    conversations = read_trace(
        folder / "mooncake-prefixes.csv.gz",
        time="time",
        time_unit="s",
        columns=["input_tokens", "output_tokens"],
        identity="conversation",
    )
    stays = read_trace(
        folder / "short-stay-2024.csv.gz", time="InRoomTS", columns=["LOS_hours"], sort=True
    )
    types = read_trace(
        folder / "short-stay-2024.csv.gz",
        time="InRoomTS",
        columns=["PatType", "LOS_hours"],
        sort=True,
    )
    return {
        "bellcore-regimes": (replace(packets, names=("gap", "size"), units=("s", "B")), BELLCORE),
        "azure-llm-regimes": (azure, AZURE),
        "mooncake-batches": (mooncake, MOONCAKE),
        "mooncake-conversations": (conversations, f"{MOONCAKE}; {INFERRED}"),
        "short-stay-week": (stays, SHORT_STAY),
        "short-stay-types": (types, SHORT_STAY),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for name, (trace, credit) in credited_traces(Path(sys.argv[1])).items():
        if not (path := Path(sys.argv[2], f"{name}.json")).exists():
            model: Any = fit(trace).model
            replace(model, fit={"credit": credit, **model.fit}).save(path)
