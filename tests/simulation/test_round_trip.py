import numpy as np
import pytest

from polmem import analysis, read_observation, reconstruct, simulate
from polmem.core.units import UAS
from polmem.simulation import model


def test_a_model_survives_corruption_a_file_and_imaging(tmp_path):
    truth = model("crescent")
    simulate(truth, "EHT2025", seed=2, cadence="30min").write(tmp_path / "crescent.uvfits")
    obs = read_observation(tmp_path / "crescent.uvfits")
    result = reconstruct(obs, fov=truth.grid.fov, flux=1, npix=40)
    errors = analysis.compare(result.image, truth, beam=result.beam.scaled(0.5))
    assert errors.nrmse_i < 0.15
    assert errors.nrmse_p < 0.25
    ring = analysis.measure_ring(result.image)
    assert ring.diameter / UAS == pytest.approx(42, abs=2)
    assert np.degrees(np.angle(ring.beta2)) == pytest.approx(-90, abs=10)
