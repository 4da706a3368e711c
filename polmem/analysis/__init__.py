"""Measure images, compare them, fit components, and make spectral and Faraday rotation maps.

The surveys and the paper's experiments, which live in ``polmem.studies``, are offered here too.

May import up to `imaging`.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.analysis.absolute_angle import (
        evpa_turns as evpa_turns,
        read_evpa_turns as read_evpa_turns,
    )
    from polmem.analysis.components.component import Component as Component
    from polmem.analysis.components.epochs import fit_epochs as fit_epochs
    from polmem.analysis.components.files import read_components as read_components
    from polmem.analysis.components.fitting import fit_components as fit_components
    from polmem.analysis.components.model import Components as Components
    from polmem.analysis.dirty import dirty_beam as dirty_beam, dirty_image as dirty_image
    from polmem.analysis.faraday import rotation_measure as rotation_measure
    from polmem.analysis.fidelity import Fidelity as Fidelity, compare as compare
    from polmem.analysis.jets.measurement import Measurement as Measurement
    from polmem.analysis.jets.regions import measure_regions as measure_regions
    from polmem.analysis.jets.restoring import restore as restore
    from polmem.analysis.jets.ridge import measure_ridge as measure_ridge
    from polmem.analysis.jets.slices import measure_slice as measure_slice
    from polmem.analysis.jets.stacking import Stack as Stack, stack as stack
    from polmem.analysis.latex import latex_table as latex_table
    from polmem.analysis.measures import (
        Polarization as Polarization,
        Ring as Ring,
        measure_polarization as measure_polarization,
        measure_ring as measure_ring,
    )
    from polmem.analysis.motion.following import (
        Motion as Motion,
        follow_components as follow_components,
    )
    from polmem.analysis.orbit import Orbit as Orbit, measure_orbit as measure_orbit
    from polmem.analysis.rotation_map import (
        RotationMap as RotationMap,
        read_rotation_measure as read_rotation_measure,
    )
    from polmem.analysis.spectra.spectral_map import (
        SpectralMap as SpectralMap,
        read_spectral_index as read_spectral_index,
    )
    from polmem.analysis.spectra.spectrum import spectral_index as spectral_index
    from polmem.analysis.sweeps import (
        Sweep as Sweep,
        sweep_beam as sweep_beam,
        sweep_snr as sweep_snr,
    )
    from polmem.analysis.uncertainty import Interval as Interval, intervals as intervals
    from polmem.fourier.alignment import align as align
    from polmem.studies.beam_experiment import superresolution as superresolution
    from polmem.studies.experiment import Case as Case, Experiment as Experiment
    from polmem.studies.model_experiments import arrays as arrays, regularizers as regularizers
    from polmem.studies.quasar_experiment import quasars as quasars
    from polmem.studies.survey_folder import (
        Run as Run,
        Survey as Survey,
        read_survey as read_survey,
    )
    from polmem.studies.surveys import survey as survey

_HOMES = {
    "analysis.absolute_angle": "evpa_turns read_evpa_turns",
    "analysis.components.component": "Component",
    "analysis.components.epochs": "fit_epochs",
    "analysis.components.files": "read_components",
    "analysis.components.fitting": "fit_components",
    "analysis.components.model": "Components",
    "analysis.dirty": "dirty_beam dirty_image",
    "analysis.faraday": "rotation_measure",
    "analysis.fidelity": "Fidelity compare",
    "analysis.jets.measurement": "Measurement",
    "analysis.jets.regions": "measure_regions",
    "analysis.jets.restoring": "restore",
    "analysis.jets.ridge": "measure_ridge",
    "analysis.jets.slices": "measure_slice",
    "analysis.jets.stacking": "Stack stack",
    "analysis.latex": "latex_table",
    "analysis.measures": "Polarization Ring measure_polarization measure_ring",
    "analysis.motion.following": "Motion follow_components",
    "analysis.orbit": "Orbit measure_orbit",
    "analysis.rotation_map": "RotationMap read_rotation_measure",
    "analysis.spectra.spectral_map": "SpectralMap read_spectral_index",
    "analysis.spectra.spectrum": "spectral_index",
    "analysis.sweeps": "Sweep sweep_beam sweep_snr",
    "analysis.uncertainty": "Interval intervals",
    "fourier.alignment": "align",
    "studies.beam_experiment": "superresolution",
    "studies.experiment": "Case Experiment",
    "studies.model_experiments": "arrays regularizers",
    "studies.quasar_experiment": "quasars",
    "studies.survey_folder": "Run Survey read_survey",
    "studies.surveys": "survey",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
