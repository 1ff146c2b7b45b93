"""What a battery's description leaves to its profile."""

from cellgauge.client import Client
from cellgauge.v1.profile_pb2 import Battery


def nominal_capacity_ah(client: Client, battery: Battery) -> float | None:
    """The battery's rated capacity, which may be its profile's."""
    if battery.HasField("nominal_capacity_ah"):
        return battery.nominal_capacity_ah
    if battery.HasField("profile_name"):
        return client.get_profile(battery.profile_name).nominal_capacity_ah
    return battery.profile.nominal_capacity_ah or None
