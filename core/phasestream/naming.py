"""A model in the words that a user knows. `Model.process` is its short name, with its sizes."""

from phasestream.batches.process import BatchModel
from phasestream.clock.process import Clock
from phasestream.durations import cycle_name, duration_text
from phasestream.gaussian.process import GaussianModel
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model, Overlay
from phasestream.regimes.process import RegimeModel


def in_words(model: Model) -> str:
    """Such as `hidden regimes with long memory, batches and a weekly cycle`."""
    kind, *features = _parts(model)
    listed = " and ".join(filter(None, [", ".join(features[:-1]), *features[-1:]]))
    return f"{kind} with {listed}" if features else kind


def _parts(model: Model) -> list[str]:
    """The innermost kind, and then what it and its wrappers add."""
    if isinstance(model, Overlay):
        return [*_parts(model.inner), model.kind]
    if isinstance(model, Clock):
        closed = ["closed days"] if model.levels and model.levels.closed else []
        return [*_parts(model.inner), _timing(model), *closed]
    if isinstance(model, BatchModel):
        return [*_parts(model.events), "batches"]
    if isinstance(model, RegimeModel):
        return ["hidden regimes", *["long memory"] * (model.slow is not None)]
    if isinstance(model, MarkovianArrivalProcess):
        return ["a Markovian arrival process", f"{len(model.d0)} state{'s' * (len(model.d0) > 1)}"]
    if isinstance(model, GaussianModel) and model.process == "independent":
        return ["independent draws"]
    if isinstance(model, GaussianModel):
        memory = "long memory" if len(model.base.decays) else "short memory"
        return [f"a Gaussian-driven process ({model.process.partition('(')[0]})", memory]
    return [model.process]


def _timing(clock: Clock) -> str:
    if clock.period:
        return cycle_name(clock.period, clock.unit)
    return f"a schedule of {duration_text(clock.end or 0.0, clock.unit)}"
