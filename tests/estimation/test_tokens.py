"""Resume tokens that hold the rows of a session, through the gateway."""

import zlib

import numpy as np
import pytest

from cellgauge.v1.profile_pb2 import Profile
from tests.support.cells import SimulatedCell
from tests.support.estimates import between, refused, state

CHARGE = SimulatedCell(0.9).charge()
FIRST, NEXT = between(CHARGE, 0.2, 0.5), between(CHARGE, 0.5, 0.55)


@pytest.fixture(scope="module")
def token(channel, calibrated):
    return state(channel, calibrated, FIRST).resume_token


def test_altered_rows_are_refused(channel, calibrated, token):
    rows = np.frombuffer(token[8:-4]).reshape(-1, 4).copy()
    assert rows[:, 2] == pytest.approx(FIRST["voltage_v"])
    rows[:, 2] -= 0.005
    altered = token[:8] + rows.tobytes() + token[-4:]
    assert "is damaged" in refused(state, channel, calibrated, NEXT, resume_token=altered)


def test_it_is_bound_to_the_profile_but_not_to_its_name(channel, calibrated, token):
    profile = Profile.FromString(calibrated["profile"].SerializeToString())
    profile.name = "renamed"
    assert state(channel, {"profile": profile}, NEXT, resume_token=token).HasField("soh")
    profile.curves.charge.noise_v *= 2
    problem = refused(state, channel, {"profile": profile}, NEXT, resume_token=token)
    assert "another profile" in problem


def test_a_token_of_another_release_is_left_out_with_a_warning(channel, calibrated, token):
    first_release, later = b"\x01\0\0" + token[8:-4], b"\x09" + token[1:-4]
    alone = state(channel, calibrated, FIRST)
    for other in (first_release, later + zlib.crc32(later).to_bytes(4, "little")):
        answer = state(channel, calibrated, FIRST, resume_token=other)
        assert (answer.soh, answer.resume_token) == (alone.soh, alone.resume_token)
        assert "resume_token" in {warning.field for warning in answer.warnings}
