import zlib
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from tests.support.drives import FLAT, driving, part, simulate


def in_chunks(gauge, log, cuts, overlap=0):
    token = b""
    for start, stop in pairwise([0, *cuts, len(log["time_s"])]):
        answer = gauge.ask(part(log, slice(max(start - overlap, 0), stop)), token)
        token = answer.resume_token
    return answer


@pytest.fixture(scope="module")
def broken(drive):
    """400 rows with a short hole, a long one, and a night's pause."""
    log = part(drive, np.r_[0:100, 160:260, 1500:1700])
    log["time_s"][300:] += 40_000
    return log


def test_one_sample_at_a_time_matches_one_request(gauge, broken):
    assert in_chunks(gauge, broken, range(1, 400)) == gauge.ask(broken)


@given(cuts=st.sets(st.integers(1, 399), max_size=8), overlap=st.sampled_from([0, 1, 7, 400]))
def test_any_chunks_match_one_request(gauge, broken, cuts, overlap):
    assert in_chunks(gauge, broken, sorted(cuts), overlap) == gauge.ask(broken)


def test_chunks_match_on_a_flat_curve_without_temperature(flat_gauge):
    log = part(simulate(driving(300), soc=0.6, curve=FLAT), without=("soc", "temperature_c"))
    whole = flat_gauge.ask(log)
    assert in_chunks(flat_gauge, log, range(7, 300, 7)) == whole
    assert len(whole.resume_token) < 3300


def test_a_chunk_sent_again_changes_nothing(gauge, drive):
    first = gauge.ask(part(drive, slice(600)))
    for rows in (slice(600), slice(500, 600), slice(300, 400), slice(599, 600)):
        assert gauge.ask(part(drive, rows), first.resume_token) == first
        assert codes.WARNING_CODE_REPEATS_MERGED in gauge.codes


@pytest.mark.parametrize("rows", [100, 600, 900])
def test_a_clock_that_restarts_between_chunks_is_cut(gauge, drive, rows):
    log = part(drive, np.r_[0:600, 1500 : 1500 + rows])
    log["time_s"][600:] -= 1500
    answer = in_chunks(gauge, log, [600])
    assert codes.WARNING_CODE_CLOCK_RESTARTED in gauge.codes
    assert answer.soc.lower < drive["soc"][1499 + rows] < answer.soc.upper


def test_a_spike_that_no_short_chunk_can_see_barely_matters(gauge, drive):
    log = part(drive, slice(400), voltage_v=drive["voltage_v"].copy())
    log["voltage_v"][300] = 2.6
    assert in_chunks(gauge, log, [300, 301]).soc == pytest.approx(gauge.ask(log).soc, abs=0.003)


def test_a_token_is_tied_to_its_profile_and_pack(gauge, flat_gauge, drive):
    log = part(drive, slice(10), voltage_v=np.full(10, 3.3))
    token = gauge.ask(log).resume_token
    for pack in (flat_gauge.pack, gauge.battery(nominal_capacity_ah=4)):
        with pytest.raises(InvalidInputError, match="resume_token: was made for another"):
            gauge.ask(log, token, pack)


@given(place=st.integers(0, 470), cut=st.booleans())
def test_a_damaged_token_is_refused(gauge, drive, place, cut):
    token = bytearray(gauge.ask(part(drive, slice(50))).resume_token)
    token[place] ^= 0x10
    with pytest.raises(InvalidInputError, match="resume_token"):
        gauge.ask(part(drive, slice(50, 60)), bytes(token[: place + 1] if cut else token))


@given(place=st.integers(0, 57), value=st.floats())
def test_a_rewritten_token_never_gives_a_number_out_of_range(gauge, drive, place, value):
    token = gauge.ask(part(drive, slice(50))).resume_token
    numbers = np.frombuffer(token[8:-4]).copy()
    numbers[place] = value
    body = token[:8] + numbers.tobytes()
    with suppress(InvalidInputError, DeclinedError):
        answer = gauge.ask(
            part(drive, slice(45, 60)), body + zlib.crc32(body).to_bytes(4, "little")
        )
        assert 0 <= answer.soc.lower <= answer.soc.value <= answer.soc.upper <= 1
