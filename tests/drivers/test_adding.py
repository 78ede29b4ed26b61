"""Instruments that a user adds: a description, or a class."""

import json

import pytest

import station
from station.rackfile.descriptions import shipped, shipped_names
from tests.racks import DEMO, served

METER = """
format: 1
identity: "^ACME, *DM1"
example_identity: ACME,DM1,7,1.0
meter: {setup: ["MEAS:RANGE {range}"], read: "MEAS:VOLT?"}
"""


def test_a_users_description_is_driven_and_simulated(write):
    write("acme.yaml", METER)
    path = write("rack.yaml", DEMO.read_text().replace("keysight.34461a", "acme.yaml"))
    with station.open(path, sim=True, faults=["dmm1=dead"]) as rack:
        assert rack.query("dmm1", "*IDN?").startswith("ACME")
        assert rack.selftest().faults == ("dmm1",)


@pytest.mark.parametrize(
    "name", [n for n in shipped_names() if shipped(n).source or shipped(n).meter]
)
def test_every_shipped_source_and_meter_takes_part_in_a_cycle(name, write):
    element, old = ("smu", "keithley.2400") if shipped(name).source else ("dmm2", "keithley.2000")
    text = DEMO.read_text().replace(old, name)
    channel = 304 if name.endswith("970a") else 1
    text = text.replace(
        "net: smu_out\n    range: [-10 V, 10 V]",
        f"net: smu_out\n    channel: {channel}\n    range: [0 V, 6 V]",
    )
    with station.open(
        write("rack.yaml", text), sim=True, faults=[f"{element}=gain:2%"], seed=1
    ) as rack:
        assert rack.selftest().faults == (element,)


def test_the_pymeasure_example_reads_a_meter(write, tmp_path):
    write("wrapped.py", (DEMO.parents[2] / "examples/wrapped.py").read_text())
    twin = tmp_path / "twin.yaml"
    with served(DEMO, twin, ["dmm2=gain:1%"]):
        twin.write_text(twin.read_text().replace("keithley.2000", "'wrapped:Meter2000'"))
        with station.open(twin) as rack:
            assert rack.selftest().faults == ("dmm2",)


def test_a_driver_is_found_by_its_entry_point(cli, tmp_path, monkeypatch):
    info = tmp_path / "acme-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ask_station.drivers]\nacme.dm1 = acme:Meter\n")
    monkeypatch.syspath_prepend(tmp_path)
    listed = {d["name"]: d for d in json.loads(cli("drivers", "--json")[1])["drivers"]}
    assert listed["acme.dm1"]["title"] == "acme:Meter"
    assert all(driver["verified"] for driver in listed.values())


@pytest.mark.parametrize("command", ['"*TST?;OUTP ON"', r'"*TST?\nOUTP ON"', r'"*TST?\rOUTP ON"'])
def test_a_rack_file_cannot_add_a_second_command(command, cli, write):
    contour = f"\ncontours:\n  own: {{covers: [dac], alpha: 1e-4, beta: 0.5, query: {{instrument: dac, command: {command}, reply: '0'}}}}"
    code, _, error = cli("check", write("rack.yaml", DEMO.read_text() + contour))
    assert code == 2
    assert "contours.own.query.command" in error
