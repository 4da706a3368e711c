"""The two kinds of term that a user can subclass."""

from abc import ABC, abstractmethod

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.core.observation import Observation


class DataTerm(ABC):
    """The base class for a cost of your own on the model's visibilities.

    Define `evaluate` in a subclass, and pass an instance in the ``terms`` of `polmem.reconstruct`.
    Several threads call `evaluate` at once, so it must change nothing.

    Attributes
    ----------
    weight : float
        The factor that multiplies the cost, 1 by default. The default method minimises minus the
        log posterior, in which a χ² counts ½.
    polarized : bool
        Whether the term needs Q and U. If it is False, as by default, the term must accept a model
        with them or without.
    """

    weight: float = 1.0
    polarized: bool = False

    @abstractmethod
    def evaluate(self, model: Complexes, data: Observation) -> tuple[float, Complexes]:
        """Compute the cost and its gradient.

        Parameters
        ----------
        model : ndarray of complex
            The model's visibilities in Jy, on the samples of ``data``. The shape is (1, samples)
            for I, or (3, samples) for I, Q and U.
        data : Observation
            The data that are being fitted. Under every method they have their thermal errors, and
            no noise floor.

        Returns
        -------
        cost : float
            The value, without the ``weight``.
        gradient : ndarray of complex
            ∂/∂Re + i ∂/∂Im of the cost, in the shape of ``model``.
        """


class Regularizer(ABC):
    """The base class for a cost of your own on the image.

    Define `evaluate` in a subclass, and pass an instance in the ``terms`` of `polmem.reconstruct`.
    Several threads call `evaluate` at once, so it must change nothing.

    Attributes
    ----------
    weight : float
        The factor that multiplies the cost, 1 by default.
    polarized : bool
        Whether the term needs Q and U. If it is False, as by default, the term must accept planes
        with them or without.
    """

    weight: float = 1.0
    polarized: bool = False

    @abstractmethod
    def evaluate(self, planes: Floats, grid: Grid) -> tuple[float, Floats]:
        """Compute the cost and its gradient.

        Parameters
        ----------
        planes : ndarray
            The image in Jy per pixel. The shape is (1, rows, columns) for I, or (3, rows, columns)
            for I, Q and U.
        grid : Grid
            The pixels of those planes.

        Returns
        -------
        cost : float
            The value, without the ``weight``.
        gradient : ndarray
            The derivatives of the cost, in the shape of ``planes``.
        """
