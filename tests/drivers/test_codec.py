import math
from datetime import UTC, datetime
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.drivers.codec import as_held, from_words, to_raw, to_reading, to_words
from kaibel.drivers.modbus.session import plan_blocks
from kaibel.plant.readings import Quality
from kaibel.plant.rig.schema.io_points import Channel, DataType, Order

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def channel(address=0, **keys):
    return Channel(table="input", address=address, **keys)


@pytest.mark.parametrize(
    ("kind", "order", "words", "raw"),
    [
        ("int16", "ABCD", [0xFFFF], -1),
        ("uint16", "BADC", [0x3412], 0x1234),
        ("uint32", "ABCD", [0x1122, 0x3344], 0x11223344),
        ("uint32", "CDAB", [0x3344, 0x1122], 0x11223344),
        ("uint32", "BADC", [0x2211, 0x4433], 0x11223344),
        ("uint32", "DCBA", [0x4433, 0x2211], 0x11223344),
        ("float32", "CDAB", [0x0000, 0xC2F7], -123.5),
        ("int64", "CDAB", [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF], -2),
        ("float64", "DCBA", [0, 0, 0, 0xF83F], 1.5),
    ],
)
def test_registers_mean_what_the_type_and_order_say(kind, order, words, raw):
    point = channel(type=kind, order=order)
    assert from_words(point, words) == raw
    assert to_words(point, raw) == words


@given(
    st.sampled_from(get_args(DataType)),
    st.sampled_from(get_args(Order)),
    st.floats(allow_nan=False),
)
def test_any_number_is_limited_to_its_type_and_survives_the_registers(kind, order, number):
    point = channel(type=kind, order=order)
    raw = as_held(point, number)
    assert point.raw_limits[0] <= raw <= point.raw_limits[1]
    assert from_words(point, to_words(point, raw)) == raw


def test_scale_and_offset_work_both_ways():
    loop = channel(type="uint16", scale=0.01, offset=-25.0)
    assert to_reading(loop, 10330, NOW).value == 78.3
    assert to_raw(loop, 78.3) == 10330


@pytest.mark.parametrize(
    ("raw", "reason"),
    [(-999.9, "fault"), (math.nan, "fault"), (math.inf, "fault"), (251.0, "out of range")],
)
def test_a_fault_code_or_an_implausible_value_is_bad(raw, reason):
    point = channel(type="float32", faults=[-999.9], range=[-50, 250])
    reading = to_reading(point, from_words(point, to_words(point, raw)), NOW)
    assert (reading.value, reading.quality) == (None, Quality.BAD)
    assert reason in reading.reason


@given(st.lists(st.integers(0, 400), min_size=1), st.integers(4, 123), st.integers(0, 20))
def test_blocks_hold_each_value_whole_within_the_device_s_limits(addresses, max_size, max_gap):
    points = [channel(address, type="float64") for address in addresses]
    blocks = plan_blocks(points, max_size, max_gap)
    assert all(block.size <= max_size for block in blocks)
    for address in addresses:
        assert any({address, address + 3} <= set(block.addresses) for block in blocks)
    if max_gap == 0:
        used = {address + word for address in addresses for word in range(4)}
        assert {address for block in blocks for address in block.addresses} == used
