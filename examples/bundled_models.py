"""Fit the example models that `phasestream serve` offers when it is given no folder.

    python examples/bundled_models.py TRACES_FOLDER core/phasestream/bundled

Their streams are part of a release: give a refitted model a new name, and keep the old file.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from phasestream import GaussianModel, MarkovianArrivalProcess, Model
from phasestream_fitting import fit, read_trace

BELLCORE = (
    "Fitted to the Bellcore Ethernet trace BC-pAug89 (Leland, Taqqu, Willinger and Wilson), "
    "Internet Traffic Archive"
)
AZURE = (
    "Fitted to the Azure LLM inference trace (conversation), Azure Public Dataset, CC-BY; "
    "Patel et al., 'Splitwise', ISCA 2024"
)


def credited(model: Any, credit: str) -> Any:
    return replace(model, fit={"credit": credit, **model.fit})


def bundled_models(traces: Path) -> dict[str, Model]:
    packets = read_trace(traces / "BC-pAug89-small.TL", time=1, columns=[2])
    packets = replace(packets, names=("gap", "size"), units=("s", "B"))
    gaps = replace(read_trace(traces / "bc-paug89-gaps.txt.gz"), units=("s",))
    tokens = ["ContextTokens", "GeneratedTokens"]
    requests = read_trace(
        traces / "AzureLLMInferenceTrace_conv.csv", time="TIMESTAMP", columns=tokens
    )
    bellcore = fit(packets).model
    chep = fit(gaps, kind="chep", phases=10, order=(5, 2), lags=100).model
    return {
        "bellcore": credited(bellcore, BELLCORE),
        "bellcore-iid": credited(GaussianModel(bellcore.columns), BELLCORE),
        "bellcore-chep": credited(chep, BELLCORE),
        "azure-llm": credited(fit(requests).model, AZURE),
        "mmpp": MarkovianArrivalProcess.mmpp([[-0.1, 0.1], [0.4, -0.4]], [0.25, 4.0], unit="s"),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for name, model in bundled_models(Path(sys.argv[1])).items():
        model.save(Path(sys.argv[2], f"{name}.json"))
