"""Signs that a source varies, or varies too much for a mean image."""

from collections.abc import Iterator, Mapping

from polmem.core.spelling import spelled
from polmem.data import estimates
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.prepare.coverage import sees_wide_fields
from polmem.variability.noise import VariabilityNoise

_HIGH_FLOOR, _HIGH_CHI2 = 0.03, 1.5  # either one calls for an explanation
# The sharp nulls of a still ring pass for about half this variability.
_PLAIN_SIZE, _PLAIN_EVIDENCE = 0.012, 40.0
_TOO_MUCH = 0.1  # one spot is then as strong on long baselines as all the rest


def variation_warnings(
    prepared: Prepared, floor: float, chi2: Mapping[str, float]
) -> Iterator[str]:
    """Test data that an image fits poorly for variability."""
    data, noise = prepared.data, prepared.variability
    if noise is not None:
        if noise.size > _TOO_MUCH:
            yield (
                f"The source varies by {noise.size:.0%} of its flux, so a bright spot that moves "
                "may have been taken for the still part; do not trust the image's shape."
            )
    # With many short baselines, faint and distant flux would pass for noise.
    elif (
        floor > _HIGH_FLOOR or max(chi2.values(), default=0) > _HIGH_CHI2
    ) and not sees_wide_fields(data):
        source = estimates.outline(data, prepared.given.flux)
        noise = VariabilityNoise.measured(data, source.flux, source.size, polarized=False)
        if noise.size > _PLAIN_SIZE and noise.evidence > _PLAIN_EVIDENCE:
            option = spelled("variable=True", "--variable")
            yield (
                f"The amplitudes change by {noise.size:.1%} of the flux faster than a still source "
                f"or the gains can explain: if the source varies, image it with {option}."
            )
