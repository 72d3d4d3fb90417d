import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.plant.errors import InputError
from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.rig import (
    RigError,
    load_rig,
    override_rig,
    parse_rig,
    shipped_rig_text,
    shipped_rigs,
)
from kaibel.plant.rig.loader import MAX_BYTES
from kaibel.plant.tags import tags_of

TEXT = shipped_rig_text()


def edited(*pairs):
    text = TEXT
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def problems_of(rig, changes):
    with pytest.raises(RigError) as caught:
        override_rig(rig, changes)
    return dict(caught.value.problems)


def test_the_reference_rig_has_the_tags_that_scripts_rely_on(rig):
    tags = tags_of(rig)
    stages = [2, 6, 9, 11, 15, 18, 21, 23, 26, 29, 31, 34, 36, 39, 42, 45, 47, 50, 53, 55, 58]
    assert rig.temperature_stages == {f"T{s:02}": s for s in [*stages, 61, 63, 65]}
    units = {"T02": "°C", "pressure": "kPa", "level": "%", "cooling_ok": "bool", "estop": "bool"}
    units |= {"heater": "kW", "feed": "mol/min", "bottoms": "mol/min", "side2": "fraction"}
    units |= {"purity_S1": "mol/mol", "purity_B_sd": "mol/mol"}
    assert {name: tags[name].unit for name in units} == units


def test_two_rigs_are_shipped():
    assert shipped_rigs() == ["alkanes", "pilot", "reference"]
    assert load_rig("alkanes").mixture.components[0] == "pentane"


def test_all_errors_are_reported_together_with_their_places():
    text = edited(
        ("stages = 12", "stagez = 12"),
        ("q = 0.477", 'q = "0.477"'),
        ('sensor = "T29"', 'sensor = "T92"'),
        ('component = "ethanol"', 'component = "ethanole"'),
    )
    with pytest.raises(RigError) as caught:
        parse_rig(text, "lab.toml")
    problems = dict(caught.value.problems)
    assert "did you mean `stages`" in problems["column.sections[1].stagez"]
    assert problems["column.sections[1].stages"] == "is missing"
    assert "valid number" in problems["feed.q"]
    assert "`T92` is not a sensor" in problems["control.sets.c3.distillate.sensor"]
    assert "did you mean `ethanol`" in problems["products.S1.component"]
    assert str(caught.value).startswith("lab.toml: 5 problems")
    assert pickle.loads(pickle.dumps(caught.value)).problems == caught.value.problems


def test_a_missing_wilson_pair_is_never_taken_as_ideal(rig):
    problems = problems_of(rig, {"mixture.wilson.5": None})
    assert "no parameters for 1-propanol / 1-butanol" in problems["mixture.wilson"]


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"mixture.components.0": "methanool"}, "mixture.components", "not a known compound"),
        ({"mixture.vle": "constant_alpha"}, "mixture.relative_volatility", "one value per"),
        ({"feed.composition.0": 0.5}, "feed.composition", "sums to 1.25"),
        ({"feed.q": float("nan")}, "feed.q", "finite"),
        ({"column.sections.6.liquid.to": "top"}, "column.sections", "runs in a circle"),
        ({"column.sections.0.stages": 999}, "column.sections", "limit is 1000"),
        ({"column.sections.3.liquid.split_to": "S2"}, "products.S1", "one place, not 0"),
        ({"sensors.T65.stage": 66}, "sensors.T65.stage", "ends at stage 65"),
        ({"sensors.t02": {"stage": 3}}, "sensors.t02", "clashes"),
        ({"sensors.a b": {"stage": 3}}, "sensors.a b", "is no name"),
        ({"actuators.side1.max": 2}, "actuators.side1.max", "cannot exceed 1"),
        ({"control.active_set": "c9"}, "control.active_set", "not a set"),
        ({"control.sets.c3.side1.sensor": "T61"}, "control.sets.c3", "would fight"),
        ({"control.sets.c3.side1.gain": 1.0}, "control.sets.c3.side1", "both"),
        ({"interlocks.low_level.allows": ["heater"]}, "interlocks.low_level.allows", "heater"),
        ({"interlocks.x": {"tag": "estop", "above": 1}}, "interlocks.x", "0 or 1"),
        ({"devices.plc.watchdog": None}, "devices.plc.watchdog", "safety.waived"),
        ({"devices.plc.watchdog.timeout_s": 1.0}, "devices.plc.watchdog.timeout_s", "two scans"),
        ({"server.tls_key": "key.pem"}, "server", "both"),
        ({"format": 2}, "format", "upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_place(rig, changes, place, cause):
    assert cause in problems_of(rig, changes)[place]


def test_doing_without_a_protection_needs_a_stated_reason(rig):
    without = {"sensors.estop": None, "devices.plc.channels.estop": None}
    assert "safety.waived" in problems_of(rig, without)["interlocks.emergency_stop"]
    waived = {"safety.waived": {"emergency_stop": "hard-wired", "watchdog": "attended runs only"}}
    changed = override_rig(rig, without | waived | {"devices.plc.watchdog": None})
    assert "emergency_stop" not in interlocks_of(changed)


def test_interlocks_apply_without_being_declared(rig):
    defaults = interlocks_of(override_rig(rig, {"interlocks": {}}))
    assert {name: (i.tag, i.below, i.above) for name, i in defaults.items()} == {
        "emergency_stop": ("estop", None, 0.5),
        "cooling_lost": ("cooling_ok", 0.5, None),
        "low_level": ("level", 20, None),
        "high_level": ("level", None, 90),
        "over_temperature": ("T65", None, 130),
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_an_editor_saved_it(tmp_path, rig, encoding, newline):
    path = tmp_path / "rig.toml"
    path.write_bytes(("# 20 °C\n" + TEXT).replace("\n", newline).encode(encoding))
    loaded = load_rig(tmp_path)
    assert loaded.model_dump() == rig.model_dump()
    assert loaded.path("data") == tmp_path.resolve() / "data"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n# 20 °C".encode("cp1252"), "line 2: is not UTF-8"),
        (b"name = ", "not valid TOML"),
        (b"", "format: is missing"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nested too deeply"),
        (b"#" * (MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=["code page", "syntax", "empty", "nesting", "size"],
)
def test_an_unreadable_file_is_named_with_the_cause(tmp_path, content, cause):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(RigError, match=f"(?s)bad.toml.*{cause}"):
        load_rig(tmp_path / "bad.toml")


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        load_rig(tmp_path / "none.toml")


ASSIGNMENTS = [n for n, line in enumerate(TEXT.splitlines()) if line[:1].isalpha()]


@given(
    st.sampled_from(ASSIGNMENTS),
    st.sampled_from(['""', '"x"', "-1", "0", "1e308", "nan", "true", "[]", "[[1]]", "{}", None]),
)
def test_any_one_wrong_value_gives_a_rig_or_a_rig_error(number, value):
    lines = TEXT.splitlines()
    lines[number] = "" if value is None else f"{lines[number].split('=')[0]}= {value}"
    try:
        outcome = parse_rig("\n".join(lines)).format
    except RigError as error:
        outcome = error.problems[0].cause
    assert outcome
