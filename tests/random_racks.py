"""Small racks wired at random from every kind of component. Many make no sense, as a first draft may not."""

import itertools
from pathlib import Path
from random import Random

import yaml

from station.errors import InputError
from station.files.tree import parse_tree
from station.rackfile.load import build_rack

SOURCES = [
    ("keithley.2400", {"range": [-10, 10], "tolerance": {"gain": 5e-4, "offset": 2.5e-3}}),
    ("yokogawa.gs200", {"range": [-10, 10], "tolerance": {"gain": 2e-4, "offset": 3e-4}}),
    (
        "keysight.e36312a",
        {"channel": 2, "range": [0, 25], "tolerance": {"gain": 3e-4, "offset": 5e-3}},
    ),
    ("keysight.33500b", {"range": [-5, 5], "tolerance": {"gain": 0.01, "offset": 2e-3}}),
    ("korad.ka3005p", {"range": [0, 30], "tolerance": {"gain": 5e-3, "offset": 0.02}}),
    (None, {"channel": 304, "range": [-10, 10], "tolerance": {"gain": 1.5e-4, "offset": 6e-3}}),
]
METERS = ["keysight.34461a", "keithley.2000", "siglent.sdm3000"]
METER = {"kind": "meter", "range": [-10, 10], "tolerance": {"gain": 1e-4, "offset": 2e-4}}


class Draft:
    def __init__(self, rng):
        self.rng, self.two_wire = rng, rng.random() < 0.35
        self.instruments, self.elements, self.lows, self.terminals = {}, {}, {}, {}
        self.channels = itertools.count(201)
        self.daq = self.instrument("daq", "keysight.34970a")

    def instrument(self, name, driver):
        address = f"TCPIP::127.0.0.1::{5000 + len(self.instruments)}::SOCKET"
        self.instruments[name] = {"driver": driver, "address": address}
        return name

    def net(self, name, floats=True):
        own = floats and self.rng.random() < (0.8 if self.two_wire else 0.1)
        self.lows[name] = f"{name}_lo" if own else "gnd"
        return name

    def leads(self, net):
        return {"net": net} | ({} if self.lows[net] == "gnd" else {"low": self.lows[net]})

    def poles(self, *nets):
        two = "gnd" not in nets and self.rng.random() < (0.9 if self.two_wire else 0.15)
        return [[net, self.lows[net]] if two else net for net in nets]

    def switch(self, **nets):
        channel = next(self.channels)
        entry = {"kind": "switch", "instrument": self.daq, "channel": channel, **nets}
        self.elements[f"k{channel - 200}"] = entry

    def analog(self):
        rng, ends = self.rng, []
        for k, (driver, keys) in enumerate(rng.sample(SOURCES, rng.randint(1, 2))):
            ends.append(net := self.net(f"s{k}_out", floats=bool(driver)))
            owner = self.instrument(f"s{k}", driver) if driver else self.daq
            self.elements[f"s{k}"] = {
                "kind": "source",
                "instrument": owner,
                **self.leads(net),
                **keys,
            }
        for k in range(rng.choice((0, 1, 1, 2))):
            ends.append(net := self.net(f"m{k}_in"))
            owner = self.instrument(f"m{k}", rng.choice(METERS))
            self.elements[f"m{k}"] = METER | {"instrument": owner, **self.leads(net)}
        if rng.random() < 0.15:
            ends += [self.net("amp_in", False), self.net("amp_out", False)]
            self.elements["amp"] = {
                "kind": "normalizer",
                "instrument": self.instrument("amp", "srs.sim983"),
                "input": "amp_in",
                "output": "amp_out",
                "gain": rng.choice((2, -1, 0.5)),
                "range": [-4, 4],
                "tolerance": {"gain": 5e-3, "offset": 2e-3},
            }
        return ends

    def wire(self):
        rng, ends = self.rng, self.analog()
        for k in range(rng.randint(0, 3)):
            ends.append(net := self.net(f"t{k}"))
            top = rng.choice((3.3, 5, 12, 24))
            limits = {"range": [rng.choice((0, -top)), top], "withstand": 1.25 * top}
            limits |= {"current_limit": rng.choice((0.01, 0.1))} if rng.random() < 0.6 else {}
            self.terminals |= dict.fromkeys({net, self.lows[net]} - {"gnd"}, limits)
        buses = [self.net(f"bus{k}") for k in range(rng.randint(1, 2))]
        nets = [*ends, *buses]
        if "m0" not in self.elements or rng.random() < 0.4:
            self.multiplexer(rng.sample(nets, min(len(nets), rng.randint(2, 5))))
        elif rng.random() < 0.5:
            lines = self.poles(*buses, *ends[:8])
            rows, columns = lines[: len(buses)], lines[len(buses) :]
            self.elements["mx"] = {
                "kind": "matrix",
                "instrument": self.daq,
                "rows": rows,
                "columns": columns,
            }
        for end in ends * (1 + (rng.random() < 0.4)) if "mx" not in self.elements else ends[:1]:
            bus, other = rng.choice(buses), rng.choice([*nets, "gnd", "gnd"])
            if rng.random() < 0.5 or other in (bus, end):
                self.switch(between=self.poles(end, bus))
            else:
                keys = ("common", "normally_open", "normally_closed")
                order = rng.choice([(bus, end, other), (end, bus, other), (end, other, bus)])
                self.switch(**dict(zip(keys, self.poles(*order), strict=True)))
        for low in self.lows.values():
            if low != "gnd" and not self.two_wire and rng.random() < 0.8:
                self.switch(between=[low, "gnd"])
        for k in range(rng.choice((0, 0, 1, 2))):
            a, b = rng.sample(nets, 2)
            ohms = rng.choice((1, 100, 1e3, 1e5))
            between = [a, rng.choice((b, self.lows[a]))]
            self.elements[f"r{k}"] = {"kind": "resistor", "between": between, "resistance": ohms}
            self.elements[f"r{k}"] |= {"tolerance": 0.01, "power": rng.choice((0.125, 2))}

    def multiplexer(self, nets):
        rng, scans = self.rng, "m0" not in self.elements or self.rng.random() < 0.5
        common = (
            self.net("com")
            if scans
            else rng.choice([n for n in self.lows if n.startswith(("m", "bus"))])
        )
        first, *others = self.poles(common, *(net for net in nets if net != common))
        self.elements["mux"] = {"kind": "multiplexer", "instrument": self.daq, "common": first}
        self.elements["mux"] |= {"channels": dict(enumerate(others, 101))}
        self.elements["mux"] |= {"exclusive": scans or rng.random() < 0.6}
        if scans:
            self.elements["scanner"] = METER | {"instrument": self.daq, "scans": "mux"}

    def text(self):
        values = {"format": 1, "name": "random", "ground": "gnd", "instruments": self.instruments}
        used = str(self.elements)
        terminals = {
            net: self.terminals[net] for net in sorted(self.terminals) if f"'{net}'" in used
        }
        values |= {"elements": self.elements, "terminals": terminals}
        if len(highs := [net for net in terminals if not net.endswith("_lo")]) > 1:
            values["plug"] = [highs]
        return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, width=160)


def random_rack(seed):
    """The first draft for this seed that loads, and its text. A draft with no safe state does not."""
    rng = Random(seed)
    while True:
        draft = Draft(rng)
        draft.wire()
        try:
            text = draft.text()
            return build_rack(parse_tree(text, f"rack {seed}"), Path(f"random-{seed}.yaml")), text
        except InputError:
            continue
