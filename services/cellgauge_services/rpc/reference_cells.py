"""What `CalibrateState` and `CalibrateCapacity` share."""

from dataclasses import replace
from typing import Any

from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.reference_cycles import read_references
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.calibration.sections import fit_sections
from cellgauge_services.core.call import Call
from cellgauge_services.estimation import policy
from cellgauge_services.profiles.store import ProfileStore

ELECTRODES = ("negative_electrode", "positive_electrode")


def calibrate(
    service: str, request: Any, profile: Profile, profiles: ProfileStore, call: Call
) -> list[HeldOut]:
    """Fit the sections that belong to a service into `profile`, and report their errors."""
    pack = profiles.pack(request.battery, call.notes)
    references = read_references(request.cells, pack, call)
    curves = {field.name: sent for field, sent in request.ListFields() if field.name in ELECTRODES}
    references = replace(references, **curves)
    pack.start_profile(profile)
    sections = [method.section for method in policy.giving("capacity_ah") if method.section]
    fitted = dict.fromkeys(section for section in sections if service in section.fitted_for)
    return fit_sections(fitted, references, profile, call)
