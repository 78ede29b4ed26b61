import pytest
from hypothesis import given
from hypothesis import strategies as st

from station import units
from station.errors import InputError
from station.files.tree import parse_tree
from station.rackfile.load import build_rack, load_rack
from tests.racks import DEMO, REFERENCED

TEXT, LOADED = DEMO.read_text(), REFERENCED.read_text()


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("uV", "µV").encode("cp1252"),
        TEXT.replace("uV", "μV").replace("[-", "[−").encode(),
        TEXT.replace(" V", "V").replace("keithley", "Keithley").encode(),
    ],
    ids=["bom", "utf-16", "code page", "greek mu and minus", "no spaces"],
)
def test_a_file_as_people_save_it_gives_the_same_wiring(saved, write):
    assert load_rack(write("rack.yaml", saved)).wiring == load_rack(DEMO).wiring


def test_a_net_may_be_called_on(write):
    assert (
        load_rack(write("rack.yaml", TEXT.replace("bus1", "ON"))).wiring.relays[0].between[0]
        == "ON"
    )


def test_every_mistake_is_reported_with_its_line_and_the_nearest_spelling(cli, write):
    text = (
        TEXT.replace("tolerance: {gain: 1 %", "tolerence: {gain: 1 %")
        .replace("gain: 2\n", "gain: 2\n    gain: 3\n")
        .replace("keithley.2000", "keithly.2000")
    )
    code, _, error = cli("check", write("rack.yaml", text))
    line = next(n for n, row in enumerate(text.splitlines(), 1) if "tolerence" in row)
    assert code == 2
    assert (
        f'rack.yaml:{line}: elements.gen: unknown key "tolerence". Did you mean "tolerance"?'
        in error
    )
    assert 'duplicate key "gain"' in error
    assert 'Did you mean "keithley.2000"?' in error


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("format: 1", "format: 2"), "newer"),
        (TEXT.replace("300 uV", "300 uA"), "not a voltage"),
        ("a: " + "[" * 100 + "]" * 100, "32"),
        (TEXT.replace("bus1, ", "".join(f"b{i}, " for i in range(3000))), "limit|4 rows"),
        ("", "missing|empty"),
        (LOADED.replace("net: ref_in", "net: ref_in, between: [bus1, bus2]"), 'either "net"'),
        (LOADED.replace("net: ref_in", "between: [bus1, bus1]"), "same net twice"),
        (LOADED.replace(", power: 0.25 W", ""), "power"),
        (LOADED.replace("1.5 ohm", "1.5 V"), "not a resistance"),
        (LOADED.replace("1.5 ohm", "1 kohm\n    isolation: 100 kohm"), "1,000 times"),
    ],
    ids=[
        "newer",
        "unit",
        "nesting",
        "size",
        "empty",
        "both",
        "loop",
        "rating",
        "contact",
        "contrast",
    ],
)
def test_a_refusal_names_its_cause(text, cause, write):
    with pytest.raises(InputError, match=cause):
        load_rack(write("rack.yaml", text))


@given(st.integers(0, len(TEXT)), st.integers(0, 12), st.text(":-[]{},&*! \n0a.%", max_size=4))
def test_any_edit_loads_or_is_refused_with_the_files_name(at, cut, typed):
    try:
        outcome = build_rack(parse_tree(TEXT[:at] + typed + TEXT[at + cut :], str(DEMO)), DEMO).path
    except InputError as error:
        outcome = error
    assert str(outcome).startswith(str(DEMO))


@given(
    st.integers(-99999, 99999),
    st.sampled_from([("", 0), ("m", -3), ("u", -6), ("µ", -6), ("k", 3)]),
    st.sampled_from(["", " ", "\u00a0"]),
)
def test_a_quantity_is_the_nearest_float(digits, prefix, space):
    assert units.parse(f"{digits}e-2{space}{prefix[0]}V", "V") == float(f"{digits}e{prefix[1] - 2}")


def test_a_long_chain_of_merged_aliases_is_read(write, cli):
    chain = "".join(f"  e{k}: &a{k} {{<<: *a{k - 1}}}\n" for k in range(1, 990))
    path = write("rack.yaml", "format: 1\nname: x\nelements:\n  e0: &a0 {prior: 0.25}\n" + chain)
    assert {element.prior for element in load_rack(path).wiring.others} == {0.25}


@pytest.mark.parametrize("aliases", [0, 10, 60])
def test_a_huge_value_gives_a_short_message_however_often_it_is_aliased(write, cli, aliases):
    text = f"format: 1\nname: x\nelements:\n  e: {{prior: &n {'7' * 4_000_000}}}\n"
    text += "".join(f"  e{k}: {{prior: *n}}\n" for k in range(aliases))
    code, _, error = cli("check", write("rack.yaml", text))
    assert (code, "rack.yaml:" in error, len(error) < 5000) == (2, True, True)
