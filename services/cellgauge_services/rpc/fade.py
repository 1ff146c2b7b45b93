"""The fade service."""

from cellgauge.v1 import fade_service_pb2 as messages
from cellgauge_services.methods.fade.calibrate_call import calibrate_fade
from cellgauge_services.methods.fade.fit_call import fit_fade
from cellgauge_services.runtime.service import Service

SERVICE = Service(
    messages.DESCRIPTOR.services_by_name["FadeService"],
    {"FitFade": fit_fade, "CalibrateFade": calibrate_fade},
    long_running=frozenset({"FitFade", "CalibrateFade"}),
)
