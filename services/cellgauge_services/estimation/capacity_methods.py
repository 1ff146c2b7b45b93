"""Which methods a capacity request runs."""

from functools import partial

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.indicator_model_pb2 import Indicator
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.estimation import session_methods as shared
from cellgauge_services.estimation.attempts import Method, wrong_method
from cellgauge_services.estimation.session_methods import SHARED_BY_A_PROFILE, SessionMethod
from cellgauge_services.methods import incremental_capacity as indicators
from cellgauge_services.methods.answer import CapacityAnswer
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import ELECTRICAL
from cellgauge_services.signals.log import CHARGE, Log, Session

NEEDS: dict[Method, tuple[str, ...]] = {
    common.METHOD_IC_PEAK: ELECTRICAL,
    common.METHOD_CHARGE_INDICATOR: ELECTRICAL,
    common.METHOD_CURVE_MATCH: ELECTRICAL,
    common.METHOD_REPORTED_SOC: ("soc",),
    common.METHOD_FULL_CYCLE: ("current_a",),
    common.METHOD_CURRENT_STEP: ELECTRICAL,
    common.METHOD_CELL_SPREAD: (),
}
"""The methods that a request may name, with the columns that each one needs."""
CALIBRATED = (common.METHOD_CURVE_MATCH, common.METHOD_IC_PEAK, common.METHOD_CHARGE_INDICATOR)


def requested(method: Method, indicator: Indicator.ValueType) -> Method:
    """The method that the request's two fields ask for."""
    if method and method not in NEEDS:
        raise wrong_method(list(NEEDS))
    if indicator and method not in (common.METHOD_UNSPECIFIED, common.METHOD_CHARGE_INDICATOR):
        raise InvalidInputError(
            "indicator", "goes with METHOD_CHARGE_INDICATOR; leave method unset"
        )
    return common.METHOD_CHARGE_INDICATOR if indicator else method


def session_methods(
    method: Method, indicator: Indicator.ValueType, log: Log, pack: Pack
) -> list[SessionMethod]:
    if method == common.METHOD_CHARGE_INDICATOR:
        return [INDICATOR._replace(estimate=partial(_indicator, indicator=indicator))]
    if method:
        return [known for known in BY_NAME if known.name == method]
    methods = shared.applicable(log, pack)
    # An indicator reads one feature of the curve that curve matching reads whole, so beside it
    # an indicator would add no evidence, only its own error.
    has_curves = pack.profile and pack.profile.message.curves.HasField("charge")
    if (
        pack.has("charge_indicators")
        and not has_curves
        and log.current_a.size
        and log.voltage_v.size
    ):
        methods.insert(0, INDICATOR)
    return methods


def _charge_rows(log: Log, session: Session) -> Log:
    if session.direction != CHARGE:
        raise DeclinedError(
            "telemetry.current_a",
            "shows a discharge, and this method needs a charge; send one, with positive current",
        )
    return log.rows(session.start, session.stop)


def _indicator(
    log: Log,
    session: Session,
    pack: Pack,
    call: Call,
    indicator: Indicator.ValueType = Indicator.INDICATOR_UNSPECIFIED,
) -> CapacityAnswer:
    return indicators.estimate(_charge_rows(log, session), pack, call, indicator)


def _ic_peak(log: Log, session: Session, pack: Pack, call: Call) -> CapacityAnswer:
    return indicators.estimate_ic_peak(_charge_rows(log, session), pack, call)


INDICATOR = SessionMethod(common.METHOD_CHARGE_INDICATOR, _indicator, SHARED_BY_A_PROFILE)
IC_PEAK = SessionMethod(common.METHOD_IC_PEAK, _ic_peak, SHARED_BY_A_PROFILE)
BY_NAME = (IC_PEAK, shared.CURVE_MATCH, shared.REPORTED_SOC, shared.FULL_CYCLE)
