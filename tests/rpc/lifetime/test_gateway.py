"""The fade and lifetime routes, through the real gateway."""

from tests.support.fading import ONE_AH, SONY, kneed_batch


def test_the_papers_life(stack):
    request = {
        "battery": SONY,
        "usage": {"discharge_c_rate": {"min": 1, "max": 3}},
        "end_of_life_soh": 0.85,
        "sample_count": 25_000,
        "method": "METHOD_SIMILARITY",
    }
    reply = stack.http("/v1/lifetime:predict", request).json
    assert 445 <= reply["end_of_life_cycles"]["value"] <= 463
    assert 9 <= reply["distribution"]["standard_deviation"] <= 13.5


def test_both_calibrations_fill_one_profile(stack):
    batch = kneed_batch([800, 900, 1000, 1100])
    profile = stack.http("/v1/fade:calibrate", {"battery": ONE_AH, "histories": batch}).json
    curves = [{"history": cell, "conditions": {"discharge_c_rate": 1}} for cell in batch]
    request = {"battery": {"profile": profile["profile"]}, "curves": curves}
    assert {"fade", "similarity"} <= set(
        stack.http("/v1/lifetime:calibrate", request).json["profile"]
    )
    assert "knee" in stack.http("/v1/fade:fit", {"histories": batch[:1]}).json["fits"][0]
