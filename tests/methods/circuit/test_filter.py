import numpy as np
import pytest

from cellgauge_services.models.circuit.filter import MEAN, STATES, WEIGHT
from cellgauge_services.models.circuit.model import load
from cellgauge_services.models.circuit.track import Track
from tests.support.plain_filter import plain_filter


@pytest.mark.parametrize("has_temperature", [True, False])
@pytest.mark.parametrize("rows", [np.r_[0:3], np.r_[0:200, 230:600:10, 730:750, 2000:2100]])
def test_the_compiled_filter_matches_the_plain_one(gauge, drive, rows, has_temperature):
    circuit = gauge.pack.profile.model(load)
    temperature_c = drive["temperature_c"] * (1 if has_temperature else np.nan)
    columns = (drive["time_s"], drive["current_a"] / 2, drive["voltage_v"], temperature_c)
    samples = np.stack(columns, axis=1)[rows]
    track = Track()
    track.advance(circuit, samples)
    plain = plain_filter(circuit, samples)
    hypotheses = track.bank[: track.count]
    for hypothesis, (weight, mean, covariance) in zip(hypotheses, plain, strict=True):
        assert hypothesis[WEIGHT, 0] == pytest.approx(weight, rel=1e-5)
        np.testing.assert_allclose(hypothesis[MEAN], mean, atol=1e-7)
        np.testing.assert_allclose(hypothesis[:STATES], covariance, atol=1e-7)
