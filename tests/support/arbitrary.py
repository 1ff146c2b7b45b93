"""Hypothesis strategies built from descriptors, so that they cover every message there is."""

import math
from functools import cache

from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message_factory import GetMessageClass
from hypothesis import strategies as st

AWKWARD_NUMBERS = [0, -1, 1, math.nan, math.inf, -math.inf, 1e308, -1e308, 1e29, 1e-29, 5e-324, 1e9]
NUMBERS = st.sampled_from(AWKWARD_NUMBERS) | st.floats(-5, 5) | st.floats()
TEXTS = st.sampled_from(["calce-cs2", "nmc-54ah", "panasonic-ncr18650b", "../x"]) | st.text(
    max_size=8
)
INTEGER_RANGES = {
    Field.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    Field.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    Field.CPPTYPE_UINT32: (0, 2**32 - 1),
    Field.CPPTYPE_UINT64: (0, 2**64 - 1),
}


@cache
def values(field):
    """One value of the field, or one element if it is repeated."""
    if field.message_type:
        return messages(field.message_type)
    if field.enum_type:
        return st.sampled_from([*field.enum_type.values_by_number, 99, -1])
    if field.cpp_type in INTEGER_RANGES:
        lowest, highest = INTEGER_RANGES[field.cpp_type]
        return st.integers(max(lowest, -2), 100) | st.sampled_from([lowest, highest])
    others = {
        Field.TYPE_BOOL: st.booleans(),
        Field.TYPE_STRING: TEXTS,
        Field.TYPE_BYTES: st.binary(),
    }
    return others.get(field.type, NUMBERS)


@cache
def messages(descriptor):
    """Any message of this type."""
    members = {
        field.name: st.lists(values(field), max_size=3) if field.is_repeated else values(field)
        for field in descriptor.fields
    }
    build = GetMessageClass(descriptor)
    return st.fixed_dictionaries({}, optional=members).map(lambda chosen: build(**chosen))


@st.composite
def mutations(draw, original):
    """A sound message with one or two things changed, at any depth."""
    message = type(original)()
    message.CopyFrom(original)
    for _ in range(draw(st.integers(1, 2))):
        _mutate(draw, message)
    return message


def _mutate(draw, message):
    present = [field for field, _ in message.ListFields()]
    if not message.DESCRIPTOR.fields:
        return
    field = draw(st.sampled_from(4 * present + list(message.DESCRIPTOR.fields)))
    value = getattr(message, field.name)
    if field.message_type and field in present and draw(st.integers(0, 5)) < 5:
        _mutate(draw, value[draw(st.integers(0, len(value) - 1))] if field.is_repeated else value)
    elif field.is_repeated:
        _mutate_list(draw, field, value)
    elif draw(st.integers(0, 4)) == 4:
        message.ClearField(field.name)
    elif field.message_type:
        value.CopyFrom(draw(values(field)))
    else:
        setattr(message, field.name, draw(values(field)))


def _mutate_list(draw, field, items):
    kinds = ["append", "cut", "reverse"] if items else ["append"]
    if items and field.type == Field.TYPE_DOUBLE:
        kinds = ["replace", "scale", "fill", *kinds]
    match draw(st.sampled_from(kinds)):
        case "append":
            items.append(draw(values(field)))
        case "cut":
            del items[draw(st.integers(0, len(items) - 1)) :]
        case "reverse":
            items.reverse()
        case "replace":
            items[draw(st.integers(0, len(items) - 1))] = draw(NUMBERS)
        case "scale":
            factor = draw(NUMBERS)
            items[:] = [item * factor for item in items]
        case "fill":
            items[:] = [draw(NUMBERS)] * len(items)


def non_finite_fields(message):
    """The full names of the fields, at any depth, that hold NaN or infinity."""
    found = []
    for field, value in message.ListFields():
        items = value if field.is_repeated else [value]
        if field.message_type:
            found += [name for item in items for name in non_finite_fields(item)]
        elif field.type in (Field.TYPE_DOUBLE, Field.TYPE_FLOAT):
            found += [] if all(map(math.isfinite, items)) else [field.full_name]
    return found
