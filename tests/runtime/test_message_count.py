from hypothesis import given
from hypothesis import strategies as st

from cellgauge.v1.state_service_pb2 import BatchEstimateStateRequest as Batch
from cellgauge_services.runtime.message_count import count_messages
from tests.support.arbitrary import messages


def nested_in(message):
    count = 0
    for field, value in message.ListFields():
        if field.message_type:
            count += sum(1 + nested_in(item) for item in (value if field.is_repeated else [value]))
        elif field.is_repeated and field.cpp_type == field.CPPTYPE_STRING:
            count += len(value)
    return count


@given(messages(Batch.DESCRIPTOR))
def test_it_counts_what_the_parser_would_build(batch):
    assert count_messages(batch.SerializeToString(), Batch.DESCRIPTOR) == nested_in(batch)


@given(st.binary(max_size=200))
def test_any_bytes_can_be_counted(content):
    assert 0 <= count_messages(content, Batch.DESCRIPTOR) <= len(content)


def test_a_field_that_the_parser_skips_hides_nothing_after_it():
    unknown_group = b"\x7b\x0a\x02\x0a\x7f\x7c"
    content = unknown_group + b"\x0a\x00" * 100
    assert len(Batch.FromString(content).requests) == 100
    assert count_messages(content, Batch.DESCRIPTOR) >= 100
