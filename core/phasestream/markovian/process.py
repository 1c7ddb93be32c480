"""The Markovian arrival process (Horváth, Buchholz and Telek, QEST 2005, section 2)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasestream.arrays import Floats, checked_array, checked_lags, set_fields
from phasestream.documents import Document
from phasestream.errors import ModelError
from phasestream.gaussian.column import Column
from phasestream.limits import ModelLimits, Size
from phasestream.marginals.absorption import unreached, with_absorbing_state
from phasestream.marginals.hyper_erlang import HyperErlang
from phasestream.marginals.parametric import Exponential
from phasestream.marginals.phase_type import PhaseType, off_diagonal
from phasestream.markovian import chains, checks
from phasestream.markovian.engine import MapEngine, check_stiffness
from phasestream.model import Model, checked_notes
from phasestream.sampler import checked_generator


class _Gap(PhaseType):
    """A MAP's marginal. It takes its exit rates from D1, as a stiff D0's row sums lose them."""

    _exits: Floats
    _sojourns: Floats

    def __init__(self, pi: Floats, d0: Floats, exits: Floats, sojourns: Floats) -> None:
        set_fields(self, alpha=pi, generator=d0, zero_probability=0.0)
        set_fields(self, _exits=exits, _sojourns=sojourns)

    @property
    def exit_rates(self) -> Floats:
        return self._exits.copy()

    def _positive_moment(self, order: int) -> float:
        vector = np.ones(self.phases)
        for n in range(1, order + 1):
            vector = n * (self._sojourns @ vector)
        return float(self.alpha @ vector)


@dataclass(frozen=True, eq=False, init=False)
class MarkovianArrivalProcess(Model):
    """A Markov chain with silent transitions at the rates `d0`, and arrivals at the rates `d1`.

    Its one column is the gap between arrivals. If rounding for print keeps a row from summing to
    zero, the diagonal of `d0` is corrected.
    """

    kind: ClassVar[str] = "map"
    d0: Floats
    d1: Floats
    name: str
    unit: str
    generator: int
    fit: Mapping[str, Any]

    def __init__(
        self,
        d0: ArrayLike,
        d1: ArrayLike,
        *,
        name: str = "gap",
        unit: str = "",
        generator: int = 1,
        fit: Mapping[str, Any] | None = None,
    ) -> None:
        silent, arriving = checks.checked_matrices(d0, d1)
        moves, exits = off_diagonal(silent), chains.row_sums(arriving)
        with np.errstate(all="ignore"):
            sojourns = chains.sojourns(moves, exits)
            pi = chains.normalized(
                chains.row_sums(arriving.T * chains.stationary(moves + arriving))
            )
            check_stiffness(moves, exits, sojourns)
        if not np.isfinite(pi).all():
            raise ModelError("the rates of d0 and d1 lie too far apart to compute with")
        pi.setflags(write=False)
        # A `Column`, so that programs can give it to a Gaussian model.
        column = Column(name, _Gap(pi, silent, exits, sojourns), "inversion", unit)
        set_fields(self, d0=silent, d1=arriving, name=name, unit=unit, columns=(column,))
        set_fields(self, generator=checked_generator(generator), fit=checked_notes(fit))

    @classmethod
    def mmpp(
        cls, modulation: ArrayLike, rates: ArrayLike, *, name: str = "gap", unit: str = ""
    ) -> Self:
        """Poisson arrivals at `rates[i]` while the chain of generator `modulation` is in i."""
        chain = checks.checked_square(modulation, "modulation")
        arrivals = np.diag(checked_array(rates, "rates", 1))
        if len(arrivals) != len(chain):
            raise ModelError(f"modulation has {len(chain)} rows, but rates has {len(arrivals)}")
        checks.check_rates(off_diagonal(chain), "modulation")
        checks.check_rates(arrivals.diagonal()[:, None], "rates")
        chain = checks.balanced(chain, np.zeros((len(chain), 0)), "modulation")
        return cls(chain - arrivals, arrivals, name=name, unit=unit)

    @classmethod
    def renewal(
        cls, marginal: PhaseType | HyperErlang | Exponential, *, name: str = "gap", unit: str = ""
    ) -> Self:
        """Independent gaps from `marginal`. Phases that it never enters are left out."""
        if not isinstance(marginal, PhaseType | HyperErlang | Exponential):
            raise ModelError("a renewal MAP needs a PhaseType, HyperErlang or Exponential marginal")
        if marginal.zero_probability:
            raise ModelError("a MAP has no gaps of zero, so its marginal may have no atom at zero")
        if isinstance(marginal, Exponential):
            marginal = PhaseType([1.0], [[-marginal.rate]])
        elif isinstance(marginal, HyperErlang):
            marginal = PhaseType(marginal.alpha, marginal.generator)
        entries = with_absorbing_state(marginal.generator.T, marginal.alpha).T
        used = np.delete(np.arange(marginal.phases), unreached(entries, marginal.phases))
        d1 = np.outer(marginal.exit_rates[used], chains.normalized(marginal.alpha[used]))
        return cls(marginal.generator[np.ix_(used, used)], d1, name=name, unit=unit)

    @property
    def process(self) -> str:
        return f"MAP({self.phases})"

    @property
    def phases(self) -> int:
        """The number of states."""
        return len(self.d0)

    @property
    def marginal(self) -> PhaseType:
        """The distribution of a gap: phase-type, with `pi` and `d0`."""
        return self._gap

    @property
    def pi(self) -> Floats:
        """The stationary distribution of the state just after an arrival."""
        return self._gap.alpha

    @property
    def transitions(self) -> Floats:
        """P = (−D0)⁻¹·D1, which takes the state from one arrival to the next."""
        return chains.normalized(self._gap._sojourns @ self.d1)

    @property
    def _gap(self) -> _Gap:
        gap = self.columns[0].marginal
        assert isinstance(gap, _Gap)
        return gap

    def correlations(self, lags: ArrayLike) -> Floats:
        """The covariance at lag k is π·N·Pᵏ·(N·1 − mean), where N = (−D0)⁻¹."""
        steps, gap = checked_lags(lags), self._gap
        before, after = self.pi @ gap._sojourns, gap._sojourns.sum(axis=1) - gap.mean
        covariances = chains.lagged_products(before[None], self.transitions, after[:, None], steps)
        return np.where(steps[:, None, None] == 0, 1.0, covariances / gap.variance)

    def _build_engine(self) -> MapEngine:
        return MapEngine(off_diagonal(self.d0), self.d1, self.pi, self._gap._sojourns)

    def _parameters(self) -> Document:
        return {"columns": [{}], "d0": self.d0.tolist(), "d1": self.d1.tolist()}

    @classmethod
    def _sizes(cls, document: Document, limits: ModelLimits) -> Iterator[Size]:
        yield Size("number of phases", len(document["d0"]), limits.max_phases)

    @classmethod
    def _from_parameters(cls, parameters: Document, generator: int, fit: Document) -> Self:
        column = parameters.get("columns", [{}])[0]
        return cls(parameters["d0"], parameters["d1"], **column, generator=generator, fit=fit)

    @classmethod
    def _examples(cls) -> Iterator[Model]:
        yield cls([[-1.0]], [[1.0]])
        yield cls.mmpp([[-99, 99], [99, -99]], [1, 2])  # stiff, which has a kernel of its own

    def _details(self) -> Document:
        return self._parameters() | {"pi": self.pi.tolist()}

    def _detail_lines(self, summary: Document) -> Iterator[str]:
        for key in "d0", "d1":
            yield from ("", key.upper())
            yield from ("".join(f"{rate:13.6g}" for rate in row) for row in summary[key])
