"""Measure images, compare them with the truth, and repeat the experiments of the paper."""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.analysis.beam_experiment import superresolution
    from polmem.analysis.dirty import dirty_beam, dirty_image
    from polmem.analysis.experiment import Case, Experiment
    from polmem.analysis.faraday import rotation_measure
    from polmem.analysis.fidelity import Fidelity, compare
    from polmem.analysis.measures import Polarization, Ring, measure_polarization, measure_ring
    from polmem.analysis.model_experiments import arrays, regularizers
    from polmem.analysis.quasar_experiment import quasars
    from polmem.analysis.rotation_map import RotationMap, read_rotation_measure
    from polmem.analysis.survey_folder import Run, Survey, read_survey
    from polmem.analysis.surveys import survey
    from polmem.analysis.sweeps import Sweep, sweep_beam, sweep_snr
    from polmem.analysis.uncertainty import Interval, intervals
    from polmem.core.alignment import align

__all__ = [
    "Case",
    "Experiment",
    "Fidelity",
    "Interval",
    "Polarization",
    "Ring",
    "RotationMap",
    "Run",
    "Survey",
    "Sweep",
    "align",
    "arrays",
    "compare",
    "dirty_beam",
    "dirty_image",
    "intervals",
    "measure_polarization",
    "measure_ring",
    "quasars",
    "read_rotation_measure",
    "read_survey",
    "regularizers",
    "rotation_measure",
    "superresolution",
    "survey",
    "sweep_beam",
    "sweep_snr",
]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
