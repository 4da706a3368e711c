"""The Jones terms of the instrument. A station's matrix on (R, L) is their product.

    Gain:           exp(x) times the identity
    HandRatio:      diag(exp(x/2), exp(−x/2)) / cosh(4 Re x)^(1/8)
    FeedLeakage:    [[1, D_R], [D_L, 1]]

x is a log amplitude plus i times a phase. A term says what it does to the signal, for how long and
over what band one value holds, and how large it may be. It knows nothing of the sky, or of how it
is solved.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.errors import OptionError

SCAN_SECONDS = 600.0
"""A term that changes from scan to scan also changes this often within a longer one."""
_ERRATIC = 0.3  # radians rms about a line in λ²: leakage and noise leave half of this
_SHARPNESS = 4.0  # with it, hands that differ by 10% share that evenly, to 1%


class JonesParameter(NamedTuple):
    """One real number of a Jones term, whose prior is a Student distribution about zero.

    Parameters
    ----------
    name : str
        What the summary calls it. Parameters of one name share the scale of their prior.
    size : float
        The scale of its prior at first, after which the data decide the scale. Zero fixes the
        parameter at zero.
    negligible : float
        An rms that harms no image, or that the sky could imitate. A smaller solution is dropped.
    phase : bool, default False
        Whether it is an angle in radians, and so repeats every turn.
    shared : bool, default False
        Whether the part that all stations share belongs to the sky, and so stays in the data.
    """

    name: str
    size: float
    negligible: float
    phase: bool = False
    shared: bool = False


class JonesTerm(ABC):
    """The base class for one factor of every station's Jones matrix.

    Set the attributes and define `matrices` and `slopes` in a subclass, and pass an instance in the
    ``terms`` of `polmem.reconstruct`. The matrix must be the identity when its values are zero. The
    term is solved with no image, by comparing samples that must have seen the same sky.

    Attributes
    ----------
    name : str
        The name under which the plan lists it. It must differ from every other term's.
    parameters : tuple of JonesParameter
        Its real numbers.
    compares : tuple of str
        The samples that are compared are those that differ in any of these: ``"hands"``, ``"ifs"``
        and ``"times"``.
    interval : float or None
        The seconds for which a value holds, within a scan. 0 is one integration, and None, the
        default, is the whole track.
    by_if : bool
        Whether each IF has values of its own. By default it has not.
    by_station : bool
        Whether each station has values of its own, as by default.
    on_feeds : bool
        Whether it acts on the feeds, and so turns with them against the sky as leakage does. By
        default it does not.
    """

    name: str
    parameters: tuple[JonesParameter, ...]
    compares: tuple[str, ...]
    interval: float | None = None
    by_if: bool = False
    by_station: bool = True
    on_feeds: bool = False

    @abstractmethod
    def matrices(self, values: Floats) -> Complexes:
        """Compute the term's Jones matrices on (R, L).

        Parameters
        ----------
        values : ndarray
            The values of its parameters, as (..., parameters).

        Returns
        -------
        ndarray of complex
            The matrices, as (..., 2, 2).
        """

    @abstractmethod
    def slopes(self, values: Floats) -> Complexes:
        """Compute the derivatives of `matrices` by each parameter.

        Parameters
        ----------
        values : ndarray
            The values of the parameters, as (..., parameters).

        Returns
        -------
        ndarray of complex
            The derivatives, as (..., parameters, 2, 2).
        """

    def is_of_the_sky(
        self, matrices: Complexes, frequencies: Floats, phased: Collection[str]
    ) -> bool:
        """Decide whether a solution is better explained by the source than by the instrument.

        Parameters
        ----------
        matrices : ndarray of complex
            The solution, as (intervals, bands, stations, 2, 2).
        frequencies : ndarray
            The frequency of each band in Hz.
        phased : collection of str
            The names of the earlier terms in which phases were found.

        Returns
        -------
        bool
            True if the effect must stay in the data. Unless a subclass overrides it, it is False.
        """
        return False


class Gain(JonesTerm):
    """A gain that both hands share, from the log of its amplitude and its phase."""

    def matrices(self, values: Floats) -> Complexes:
        return np.exp(values @ [1, 1j])[..., None, None] * np.eye(2)

    def slopes(self, values: Floats) -> Complexes:
        return self.matrices(values)[..., None, :, :] * np.array([1, 1j])[:, None, None]


class HandRatio(JonesTerm):
    """The gain of R over that of L, from the log of its amplitude and its phase.

    Hands that are nearly alike share the difference. Where they are far apart, the weaker has
    lost its signal, and the stronger keeps a gain near 1.
    """

    def matrices(self, values: Floats) -> Complexes:
        steep = _SHARPNESS * values[..., :1]
        level = (np.logaddexp(steep, -steep) - np.log(2)) / (2 * _SHARPNESS)
        return diagonal(np.exp((values @ [1, 1j])[..., None] * [0.5, -0.5] - level))

    def slopes(self, values: Floats) -> Complexes:
        on_amplitude = ([1, -1] - np.tanh(_SHARPNESS * values[..., :1])) / 2
        rates = np.stack(np.broadcast_arrays(on_amplitude, [0.5j, -0.5j]), axis=-2)
        return self.matrices(values)[..., None, :, :] * rates[..., None]


class FeedLeakage(JonesTerm):
    """D-terms, [[1, D_R], [D_L, 1]], from the real and imaginary parts of D_R and then of D_L."""

    on_feeds = True
    _SLOPES = np.array([1, 1j])[:, None, None] * np.eye(4)[1:3].reshape(2, 1, 2, 2)

    def matrices(self, values: Floats) -> Complexes:
        return np.eye(2, dtype=complex) + np.tensordot(values, self._SLOPES.reshape(4, 2, 2), 1)

    def slopes(self, values: Floats) -> Complexes:
        return np.broadcast_to(self._SLOPES.reshape(4, 2, 2), (*values.shape, 2, 2))


def diagonal(gains: Complexes) -> Complexes:
    """Return the matrices of (..., 2) gains of R and of L."""
    return gains[..., None] * np.eye(2)


def _amplitude(size: float, negligible: float) -> JonesParameter:
    """What all stations share of it is the sky's spectrum, its Stokes V, or its variability."""
    return JonesParameter("amplitude", size, negligible, shared=True)


def _phase(size: float, negligible: float) -> JonesParameter:
    return JonesParameter("phase", size, negligible, phase=True)


def _d_terms(size: float, negligible: float) -> tuple[JonesParameter, ...]:
    return (JonesParameter("D-terms", size, negligible),) * 4


class Hands(HandRatio):
    """The steady difference between a station's two receivers."""

    name, compares = "hands", ("hands",)
    parameters = _amplitude(0.1, 0.003), _phase(1.0, 0.005)


class HandsByIF(HandRatio):
    """What each IF adds to that."""

    name, compares, by_if = "hands_by_if", ("hands",), True
    parameters = _amplitude(0.1, 0.01), _phase(1.0, 0.02)


class HandsByScan(HandRatio):
    """What each scan adds to that, as when a receiver drifts or fails."""

    name, compares, interval = "hands_by_scan", ("hands", "ifs"), SCAN_SECONDS
    parameters = _amplitude(0.3, 0.005), _phase(0.3, 0.005)


class CrossPhase(HandRatio):
    """The R−L phase that all stations share in an IF, which only the cross hands show.

    If the stations' own R−L phases agree between IFs, they have been calibrated, and a turn that
    follows λ² is the source's Faraday rotation.
    """

    name, compares, by_if, by_station = "cross_phase", ("hands", "ifs"), True, False
    parameters = JonesParameter("amplitude", 0.0, 1.0), _phase(1.0, 0.1)

    def is_of_the_sky(
        self, matrices: Complexes, frequencies: Floats, phased: Collection[str]
    ) -> bool:
        phases = np.unwrap(np.angle(matrices[0, :, 0, 0, 0] / matrices[0, :, 0, 1, 1]))
        squares = (frequencies[0] / frequencies) ** 2
        residuals = phases - np.polynomial.Polynomial.fit(squares, phases, 1)(squares)
        return HandsByIF.name not in phased and bool(residuals.std() < _ERRATIC)


class IFs(Gain):
    """The steady offsets between a station's IFs."""

    name, compares, by_if = "ifs", ("ifs",), True
    parameters = _amplitude(0.1, 0.01), _phase(1.0, 0.04)


class IFsByScan(Gain):
    """What each scan adds to those. A source off the phase centre imitates a small delay."""

    name, compares, by_if, interval = "ifs_by_scan", ("hands", "ifs"), True, SCAN_SECONDS
    parameters = _amplitude(0.1, 0.02), _phase(1.0, 0.1)


class LeakageByIF(FeedLeakage):
    """How each IF's D-terms differ from their mean, which is solved with the image."""

    name, compares, by_if = "leakage_by_if", ("ifs",), True
    parameters = _d_terms(0.02, 0.003)


class Wander(Gain):
    """How a gain moves within one average, which would otherwise lose amplitude."""

    name, compares, by_if, interval = "wander", ("hands", "times"), True, 0.0
    parameters = _amplitude(0.1, 0.02), _phase(1.0, 0.05)


class StationGains(Gain):
    """Each station's gain, which is solved with the image."""

    name, compares, interval = "gains", (), 0.0
    parameters = _amplitude(0.1, 0.0), _phase(np.pi, 0.0)


class MeanLeakage(FeedLeakage):
    """Each station's mean D-terms, which are solved with the image."""

    name, compares = "leakage", ()
    parameters = _d_terms(0.1, 0.002)


BEFORE_IMAGING = (
    *(Hands(), HandsByIF(), IFs(), HandsByScan()),
    *(IFsByScan(), CrossPhase(), LeakageByIF()),
)
"""Those that are solved first, in an order in which no later one hides an earlier."""
TERMS = {term.name: term for term in (StationGains(), Wander(), *BEFORE_IMAGING, MeanLeakage())}


def check_own(own: Sequence[JonesTerm]) -> None:
    """Refuse a user's terms that could not be solved, or told from the others."""
    taken = set(TERMS)
    for term in own:
        kind = type(term).__name__
        for needed in ("name", "parameters", "compares"):
            if not getattr(term, needed, None):
                raise OptionError(f"The Jones term {kind} needs the attribute {needed}.")
        if not set(term.compares) <= {"hands", "ifs", "times"}:
            raise OptionError(f"{kind} may compare hands, ifs and times, not {term.compares!r}.")
        if term.name in taken:
            raise OptionError(f"The name of {kind}, {term.name!r}, is that of another Jones term.")
        taken.add(term.name)


def named_term(name: str) -> JonesTerm:
    """Return the built-in term of that name."""
    if name not in TERMS:
        raise OptionError(f"There is no Jones term {name!r}, only {', '.join(TERMS)}.")
    return TERMS[name]
