"""How a fit would predict each baseline in a scan, had it not been shown that baseline there.

    seen = rms of r,        unseen = rms of r / (1 − h).

r is a residual over its thermal error, and h is its leverage: the share by which the fit follows
that datum. For a linear model, r/(1 − h) is what it would have left with the datum hidden (Allen
1974), so no fit needs repeating.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polmem.imaging.solve.linearised import Linearised

_MOST_BY_GAINS = 0.75  # A baseline that decides more of the gains than this cannot be hidden.
_LEAST_BLOCKS = 10
_OVERFIT_RATIO = 3.0  # Sound images of bright jets reach 2.5.


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """How well an image predicts Stokes I on a baseline in a scan, over the thermal error there.

    Both figures are an rms, and both would be 1 for the true sky with the true gains.

    Attributes
    ----------
    unseen : float
        The error that the fit would make had that baseline been hidden for that scan. Good data
        give 1 to 2.
    seen : float
        The residual that the fit leaves as it is. Fitting noise lowers this and raises ``unseen``.
    """

    unseen: float
    seen: float

    @property
    def overfitted(self) -> bool:
        """Whether ``unseen`` is over three times both ``seen`` and the noise."""
        return self.unseen > _OVERFIT_RATIO * max(self.seen, 1.0)

    def __str__(self) -> str:
        unseen = f"{self.unseen:.3g} times the noise on unseen baselines"
        return f"{unseen}, and {self.seen:.3g} on seen ones"


def cross_validate(fit: Linearised) -> Prediction | None:
    """Judge a fit, or return None if too few baselines could be spared."""
    hidden = (fit.by_gains < _MOST_BY_GAINS).all(axis=0)
    if hidden.sum() < _LEAST_BLOCKS:
        return None
    residuals = fit.thermal_residuals
    unseen, seen = (
        float(np.sqrt(np.mean(each[:, hidden] ** 2)))
        for each in (residuals / fit.unfitted, residuals)
    )
    return Prediction(unseen=unseen, seen=seen)


def prediction_warnings(prediction: Prediction | None) -> Iterator[str]:
    """Say if the image predicts far worse than it fits."""
    if prediction is not None and prediction.overfitted:
        yield (
            f"The image predicts far worse than it fits, with errors of {prediction}. "
            "It has more detail than these data can check, so do not trust its faint parts."
        )
