"""How an answer from voltage is weighed against the BMS's."""

import pytest

from cellgauge.v1.bms_check_pb2 import BMS_DEPENDENCE_NONE, BMS_DEPENDENCE_THIS_BATTERY
from cellgauge.v1.common_pb2 import METHOD_COMBINED
from cellgauge_services.core.call import Notes
from cellgauge_services.core.intervals import Interval
from cellgauge_services.estimation.combining import combine
from cellgauge_services.estimation.results import MethodResults
from cellgauge_services.methods import reported_soc
from cellgauge_services.methods.answer import Answer
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack

TOY = LogMethod(code=METHOD_COMBINED, gives=("capacity_ah",))


def weighed(voltage, bms):
    """Each is a capacity with its half-width, for a battery rated at 100 Ah."""
    answers = {
        TOY: Answer(Interval.around(*voltage)),
        reported_soc.METHOD: Answer(Interval.around(*bms), relies_on_bms=True),
    }
    return combine(MethodResults(["capacity_ah"], answers), Pack(100.0), "capacity_ah", Notes())


def test_a_vague_method_does_not_displace_the_bms():
    found = weighed((80, 25), (91, 3))
    assert found.capacity_ah.value == pytest.approx(91, abs=1)
    assert found.capacity_ah.lower >= 80
    assert found.capacity_ah.upper < 95
    assert (found.dependence, found.disagrees) == (BMS_DEPENDENCE_THIS_BATTERY, False)


def test_a_sharp_method_outweighs_a_bms_that_disagrees():
    found = weighed((80, 3), (91, 3))
    assert found.capacity_ah.value == pytest.approx(80, abs=0.1)
    assert (found.dependence, found.disagrees) == (BMS_DEPENDENCE_NONE, True)


def test_a_bms_that_reads_as_new_cannot_hide_what_a_vague_method_suggests():
    assert weighed((80, 25), (100, 3)).capacity_ah.lower < 70
