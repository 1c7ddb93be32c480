"""The table of the kinds of model. docs/architecture.md tells how to add one."""

from phasestream.batches.process import BatchModel
from phasestream.classes.process import ClassModel
from phasestream.clock.process import Clock
from phasestream.gaussian.process import GaussianModel
from phasestream.identities.process import IdentityModel
from phasestream.markovian.process import MarkovianArrivalProcess
from phasestream.model import Model
from phasestream.regimes.process import RegimeModel
from phasestream.visits.process import VisitModel

_CLASSES: tuple[type[Model], ...] = (
    GaussianModel,
    MarkovianArrivalProcess,
    RegimeModel,
    BatchModel,
    Clock,
    ClassModel,
    IdentityModel,
    VisitModel,
)
KINDS = {kind.kind: kind for kind in _CLASSES}
