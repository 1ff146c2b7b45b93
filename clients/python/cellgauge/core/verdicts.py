"""What a battery's health amounts to. The services and the command both say it this way."""

from cellgauge.v1.assessment_service_pb2 import Verdict
from cellgauge.v1.common_pb2 import Estimate

USUAL_END_OF_LIFE_SOH = 0.8  # The lifetime service's default.
LITTLE_WEAR_SOH = 0.9  # The verdict's boundary: halfway from new to the usual end of life.

HEADLINES = {
    Verdict.VERDICT_UNKNOWN: "This log does not tell the battery's health",
    Verdict.VERDICT_RATING_IN_DOUBT: "No verdict: check that the rating is this battery's",
    Verdict.VERDICT_TOO_UNCERTAIN: "Too uncertain for a verdict",
    Verdict.VERDICT_LITTLE_WEAR: "Has lost little of its capacity",
    Verdict.VERDICT_SOME_WEAR: "Holds most of its rated capacity",
    Verdict.VERDICT_WORN: "Worn, but its capacity is above the end of life",
    Verdict.VERDICT_NEAR_END_OF_LIFE: "At or near its end of life",
    Verdict.VERDICT_PAST_END_OF_LIFE: "Past its end of life",
}


def verdict_of(
    health: Estimate | None, end_of_life_soh: float, is_rating_in_doubt: bool
) -> Verdict.ValueType:
    """It claims no more than the interval allows."""
    if is_rating_in_doubt:
        return Verdict.VERDICT_RATING_IN_DOUBT
    if health is None:
        return Verdict.VERDICT_UNKNOWN
    if health.upper < end_of_life_soh:
        return Verdict.VERDICT_PAST_END_OF_LIFE
    if health.lower < end_of_life_soh:
        if health.upper > max(LITTLE_WEAR_SOH, end_of_life_soh + 0.1):
            return Verdict.VERDICT_TOO_UNCERTAIN
        return Verdict.VERDICT_NEAR_END_OF_LIFE
    if health.lower >= LITTLE_WEAR_SOH:
        return Verdict.VERDICT_LITTLE_WEAR
    return Verdict.VERDICT_SOME_WEAR if health.upper >= LITTLE_WEAR_SOH else Verdict.VERDICT_WORN


def share_sentence(health: Estimate, of_what: str) -> str:
    value, lower, upper = (f"{x * 100:.0f}" for x in (health.value, health.lower, health.upper))
    return (
        f"The battery holds about {value} % of its rated {of_what}, "
        f"very likely between {lower} and {upper} %."
    )
