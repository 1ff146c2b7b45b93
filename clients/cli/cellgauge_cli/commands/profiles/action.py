"""`cellgauge profiles`."""

import argparse

from cellgauge import Profile, load_profile, to_dict
from cellgauge.v1.profile_service_pb2 import ListProfilesResponse
from cellgauge_cli.commands.calling import connect, is_file_name
from cellgauge_cli.display.tables import print_warnings
from cellgauge_cli.display.terminal import print_json, print_table, say
from cellgauge_cli.errors import CommandError
from cellgauge_services.profiles.format import sections


def run(arguments: argparse.Namespace) -> None:
    if (arguments.action == "show") != (arguments.profile is not None):
        raise CommandError(
            "use `cellgauge profiles list` or `cellgauge profiles show NAME_OR_FILE`"
        )
    answer: Profile | ListProfilesResponse
    if arguments.profile is not None and is_file_name(arguments.profile):
        answer = load_profile(arguments.profile)
    else:
        with connect(arguments, []) as client:
            is_list = arguments.action == "list"
            answer = client.list_profiles() if is_list else client.get_profile(arguments.profile)
    if arguments.json:
        print_json(to_dict(answer))
    elif isinstance(answer, Profile):
        _show(answer, arguments.profile)
    else:
        _list(answer)


def _list(listing: ListProfilesResponse) -> None:
    rows = [["Name", "Capacity", "Source", "Sections"]]
    for profile in listing.profiles:
        source = "built in" if profile.built_in else "folder"
        capacity = f"{profile.nominal_capacity_ah:g} Ah"
        rows.append([profile.name, capacity, source, ", ".join(profile.sections)])
    print_table(rows, after_blank_line=False)
    print_warnings(listing.warnings)


def _show(profile: Profile, name: str) -> None:
    limits = profile.voltage_limits_v
    facts = {
        "Name": profile.name or name,
        "Description": profile.description,
        "Capacity": f"{profile.nominal_capacity_ah:g} Ah",
        "Voltage": f"{limits.min:.2f} to {limits.max:.2f} V" if limits.max else "",
        "Sections": ", ".join(sections(profile)) or "none",
    }
    for label, text in facts.items():
        if text:
            say(text, f"{label:13}")
