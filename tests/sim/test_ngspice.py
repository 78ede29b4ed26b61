"""The simulator's physics against ngspice, given the same parts and the same commands."""

import os
import re
import shutil
import subprocess
from random import Random

import pytest

from sim.circuit import Circuit, Output
from sim.clock import Clock
from sim.faults import LEAK, RESISTANCE, Fault, Realism
from station.rackfile.load import load_rack
from tests.racks import REFERENCED

pytestmark = pytest.mark.skipif(
    not (shutil.which("ngspice") or os.environ.get("STATION_REQUIRE_NGSPICE")),
    reason="ngspice is not installed",
)
WIRING = load_rack(REFERENCED).wiring
STRETCH = 0.02
"""Seconds between one command and the next."""


def stepped(values):
    """A waveform that has each value for one stretch."""
    points = (f"{k * STRETCH + 1e-7} {v} {(k + 1) * STRETCH} {v}" for k, v in enumerate(values))
    return f"PWL(0 0 {' '.join(points)})"


def deck(circuit, source, script, limit):
    drawn, faults = circuit.parasitics, circuit.faults
    lines = [f"C{net} {net} 0 {farads}" for net, farads in drawn.farads.items()]
    lines += [f"R{net} {net} 0 {1 / siemens}" for net, siemens in drawn.siemens.items()]
    lines += [f"C{a}{b} {a} {b} {farads}" for (a, b), farads in drawn.neighbours.items()]
    for k, relay in enumerate(WIRING.relays):
        (a, b), contact, fault = (
            relay.between,
            drawn.contacts[relay.name, 0],
            faults.get(relay.name),
        )
        lines += [f"Cx{k} {a} {b} {contact.farads}", f"Rx{k} {a} {b} {contact.open_ohms}"]
        if fault and fault.mode == LEAK:
            lines.append(f"Rleak{k} {a} {b} {fault.size}")
        if any(closed := [int(relay.name[3:] in relays) for relays, _ in script]):
            ohms = fault.size if fault and fault.mode == RESISTANCE else contact.closed_ohms
            lines.append(f"Vcoil{k} coil{k} 0 {stepped(closed)}")
            lines.append(
                f"Bx{k} {a} {b} I=V(coil{k})*(V({a},{b})-({contact.thermal_volts}))/{ohms}"
            )
    for meter in WIRING.meters:
        ohms = circuit.input_ohms[meter.name] * circuit.off_nominal[meter.name]
        lines += [
            f"R{meter.name} {meter.net} 0 {ohms}",
            f"I{meter.name} 0 {meter.net} {circuit.bias_amps[meter.name]}",
        ]
    amp, (gain, offset) = WIRING.normalizers[0], circuit.errors["amp"]
    lines += [
        f"Rin amp_in 0 {circuit.input_ohms['amp'] * circuit.off_nominal['amp']}",
        f"Bamp inner 0 V={circuit.gains['amp'] * (1 + gain)}*V(amp_in)+({offset})",
        f"Rout inner amp_out {amp.output_resistance * circuit.off_nominal['amp']}",
        f"Rref ref_in 0 {circuit.resistances['ref']}",
    ]
    gain, offset = circuit.errors[source]
    ohms = max(circuit.analog[source].output_resistance * circuit.off_nominal[source], 0.01)
    lines += [
        f"Vlevel level 0 {stepped([level * (1 + gain) + offset for _, level in script])}",
        f"Bsource 0 {source}_out I=max(-{limit},min({limit},V(level,{source}_out)/{ohms}))",
        ".options reltol=1e-7 abstol=1e-15 vntol=1e-9 gmin=1e-16 method=gear",
        ".control",
        "set numdgt=12",
        f"tran 1e-4 {len(script) * STRETCH} 0 1e-4 uic",
        "linearize",
    ]
    index = [round((k + 1) * STRETCH / 1e-4) - 10 for k in range(len(script))]
    lines += [f"print v({net})[{at}]" for at in index for net in ("dmm1_in", "dmm2_in")]
    return "\n".join(["rack", *lines, "quit", ".endc", ".end", ""])


DRIVEN = [({"r1c3", "r1c6", "r2c7"}, level) for level in (9, -9, 2)]
CASES = {
    "a floating meter follows its neighbour": ("dac", DRIVEN, [], 1e10),
    "a loaded one soon forgets it": ("dac", DRIVEN, [], 1e7),
    "a leak": ("dac", DRIVEN, [Fault("mx.r2c3", LEAK, 5e6)], 1e7),
    "a worn contact lags": ("dac", DRIVEN, [Fault("mx.r1c6", RESISTANCE, 2e7)], 1e7),
    "a contact that has just settled": (
        "dac",
        DRIVEN[:2],
        [Fault("mx.r1c6", RESISTANCE, 1e6)],
        1e7,
    ),
    "a held charge is shared": (
        "dac",
        [({"r1c3", "r1c6"}, 8), ({"r1c6"}, 8), ({"r1c6", "r1c7"}, 8)],
        [],
        1e10,
    ),
    "contacts divide with a reference": (
        "dac",
        [({"r1c3", "r1c8", "r1c6", "r2c8", "r2c7"}, v) for v in (0.7, -0.7)],
        [],
        1e10,
    ),
    "a source at its current limit": (
        "gen",
        [({"r1c1", "r1c8", "r1c6", "r2c1", "r2c7"}, v) for v in (4, 1, -4)],
        [],
        1e10,
    ),
    "an amplifier into a reference": (
        "dac",
        [({"r1c3", "r1c4", "r1c6", "r2c5", "r2c8", "r2c7"}, v) for v in (0.5, -0.5)],
        [],
        1e10,
    ),
}


def simulated(case, card, looks):
    """The circuit, and its meters' voltages just before each command. Each look is one step in time."""
    (source, script, faults, ohms), clock = CASES[case], Clock()
    circuit, volts = Circuit(WIRING, clock, Random(case), Realism(card=card)), []
    circuit.set_gain("amp", 2.0)
    circuit.input_ohms |= {"dmm1": ohms, "dmm2": ohms}
    for fault in faults:
        circuit.inject(fault)
    for relays, level in script:
        wanted = {f"mx.{name}" for name in relays}
        circuit.move(circuit.commanded - wanted, close=False)
        circuit.move(wanted, close=True)
        circuit.set_output(source, Output(True, level, 0.01))
        for _ in range(looks):
            clock.now += (STRETCH - 1e-3) / looks
            seen = [circuit.volts("dmm1_in"), circuit.volts("dmm2_in")]
        volts += seen
        clock.now += 1e-3
    return circuit, volts


@pytest.mark.parametrize("card", ["armature", "reed"])
@pytest.mark.parametrize("case", CASES)
def test_the_meters_see_what_ngspice_finds(case, card, tmp_path):
    circuit, fine = simulated(case, card, looks=20)
    (tmp_path / "rack.cir").write_text(deck(circuit, *CASES[case][:2], 0.01))
    out = subprocess.check_output(["ngspice", "-b", "rack.cir"], cwd=tmp_path, text=True)
    theirs = [float(v) for v in re.findall(r"^v\(dmm\d_in\)\[\d+\] = (\S+)", out, re.M)]
    # What has settled agrees to a microvolt, and so shows the thermal voltages.
    settled = "reference" in case or "limit" in case
    assert fine == pytest.approx(theirs, abs=1e-6 if settled else 1e-4, rel=0 if settled else 1e-3)
    if "just settled" in case:
        assert simulated(case, card, looks=1)[1][::2] == pytest.approx(theirs[::2], abs=1e-4)
    # In the one step that a cycle takes, a decay is right to 0.5% of the source's swing.
    assert simulated(case, card, looks=1)[1] == pytest.approx(theirs, abs=1e-6 if settled else 0.09)


@pytest.mark.parametrize("hertz", [100, 2e4, 3e5])
def test_a_sine_behind_a_worn_contact_and_on_its_neighbour(tmp_path, hertz):
    circuit = Circuit(WIRING, Clock(), Random(3), Realism())
    circuit.inject(Fault("mx.r1c1", RESISTANCE, 5e3))
    circuit.move(closed := ["mx.r1c1", "mx.r1c6", "mx.r2c7"], True)
    circuit.set_output("gen", Output(on=True, sine=1.0, hertz=hertz))
    text = deck(circuit, "gen", [({name[3:] for name in closed}, 0)], 1).partition(".control")[0]
    text = re.sub(r"PWL\(0 0 \S+ (\S+) .*", r"DC \1", text)
    text = re.sub(r"(Vlevel .*)", r"\1 AC 1", text)
    commands = f"ac lin 1 {hertz} {hertz}\nprint vm(dmm1_in) vm(dmm2_in)"
    (tmp_path / "deck.cir").write_text(f"{text}.control\n{commands}\nquit\n.endc\n.end\n")
    output = subprocess.check_output(["ngspice", "-b", tmp_path / "deck.cir"], text=True)
    theirs = [float(value) for value in re.findall(r"vm\(\w+\) = (\S+)", output)]
    ours = [circuit.waves(net, None)[0][0] for net in ("dmm1_in", "dmm2_in")]
    assert ours == pytest.approx(theirs, rel=0.01)
