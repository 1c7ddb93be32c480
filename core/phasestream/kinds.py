"""The table of the kinds of model. docs/architecture.md tells how to add one."""

from phasestream.clock.process import Clock
from phasestream.gaussian.process import GaussianModel
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model

_CLASSES: tuple[type[Model], ...] = (
    GaussianModel,
    MarkovianArrivalProcess,
    Clock,
)
KINDS = {kind.kind: kind for kind in _CLASSES}
