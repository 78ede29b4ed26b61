"""What a rack is made of, and how it is joined. Voltages are in volts, resistances in ohms."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

STUCK_OPEN, STUCK_CLOSED = "stuck-open", "stuck-closed"
HIGH_RESISTANCE, LEAKY = "high-resistance", "leaky"
DEAD, GAIN, OFFSET, NONLINEAR, NOISY = "dead", "gain", "offset", "nonlinear", "noisy"
VALUE, FAULTY = "value", "faulty"
INTERMITTENT, CUT = "intermittent", "cut"
REVERSED, MISWIRED = "reversed", "miswired"
"""An element's high and low leads are exchanged; or a lead is on another net than the file says."""
AC, CURRENT, RESISTANCE, FREQUENCY = FUNCTIONS = "ac", "current", "resistance", "frequency"
"""What an analog element may do besides DC volts. Each is also the mode in which that fails."""
UNITS = {AC: "V", CURRENT: "A", RESISTANCE: "Ω", FREQUENCY: "Hz"}
STUCK_LOW, STUCK_HIGH, OPEN, BRIDGED = LINE_MODES = "stuck-low", "stuck-high", "open", "bridged"
WRONG_CODE = "wrong-code"
RELAY_MODES = (STUCK_OPEN, STUCK_CLOSED, HIGH_RESISTANCE, LEAKY)
ANALOG_MODES = (DEAD, GAIN, OFFSET, NONLINEAR, NOISY)
PLUG = "the plug"
"""The unit of all its jumpers, which is dead when the plug was not fitted."""
_FORGOTTEN = 5e-3
"""The chance of that."""
DEFAULT_PRIOR = 5e-4
DEFAULT_LIMIT_AMPS = 0.01
PARKED_GAIN = 0.01
"""What a programmable normalizer is set to while it is not in use."""

Span = tuple[float, float]
UNBOUNDED: Span = (-math.inf, math.inf)


def overlap(*spans: Span) -> Span:
    """Its low end is above its high one if they have nothing in common."""
    return max(span[0] for span in spans), min(span[1] for span in spans)


def function_name(element: str, function: str) -> str:
    """As lists of what is untested or unverified have it."""
    return f"{element} {function}"


def crests(volts: float, offset: float) -> tuple[float, float]:
    """Of a sine of this RMS. The one that is further from 0 V is first."""
    swing = math.copysign(math.sqrt(2) * volts, offset)
    return offset + swing, offset - swing


@dataclass(frozen=True)
class Tolerance:
    """An element is good while its error at v stays within gain·|v| + offset."""

    gain: float
    offset: float

    def at(self, volts: float) -> float:
        return self.gain * abs(volts) + self.offset


@dataclass(frozen=True, kw_only=True)
class Element:
    """Something that can be blamed. A bare one is known only through declared contours."""

    name: str
    prior: float = DEFAULT_PRIOR
    instrument: str | None = None
    channel: int | None = None

    @property
    def modes(self) -> tuple[str, ...]:
        return (FAULTY,)

    @property
    def nets(self) -> tuple[str, ...]:
        return ()


class Contact(NamedTuple):
    between: tuple[str, str]
    rests: bool = False
    """Whether it is closed while its relay is released, and not while that is operated."""
    is_low: bool = False
    """Whether it is on the second of two poles."""


@dataclass(frozen=True, kw_only=True)
class Relay(Element):
    """Contacts that move together. To *close* a relay is to operate it, which closes `between`.

    On a matrix, `between` is (row, column) and `crosspoint` (slot, row, column). On a changeover
    relay or a multiplexer, the common net is first.
    """

    between: tuple[str, str]
    crosspoint: tuple[int, int, int] | None = None
    contact_resistance: float = 2.0
    """The most that it has while closed and good, with its wiring."""
    least_resistance: float = 0.0
    """The least that it has while closed, once readings have shown the stated figure too low."""
    isolation: float = 1e9
    """The least that it has while open and good."""
    thermal_voltage: float = 50e-6
    """The most that it adds while closed. The default is a reed relay's."""
    more: tuple[Contact, ...] = ()
    multiplexer: str | None = None
    exclusive: bool = False
    """Whether the other relays of its multiplexer must be open while it is closed."""

    @property
    def contacts(self) -> tuple[Contact, ...]:
        return Contact(self.between), *self.more

    @property
    def changes_over(self) -> bool:
        return any(contact.rests for contact in self.more)

    @property
    def may_be_protected(self) -> bool:
        """Whether it may be a reed relay with a series resistor, which a rack file could forget."""
        return not (self.changes_over or isinstance(self, Jumper))

    @property
    def poles(self) -> int:
        return 1 + any(contact.is_low for contact in self.more)

    @property
    def modes(self) -> tuple[str, ...]:
        return RELAY_MODES

    @property
    def nets(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(net for contact in self.contacts for net in contact.between))


@dataclass(frozen=True, kw_only=True)
class Jumper(Relay):
    """A wire of the loop-back plug: one contact that rests, and that nothing operates."""

    @property
    def contacts(self) -> tuple[Contact, ...]:
        return (Contact(self.between, rests=True),)


@dataclass(frozen=True, kw_only=True)
class Resistor(Element):
    between: tuple[str] | tuple[str, str]
    """One net stands for a resistor to ground."""
    resistance: float
    tolerance: float
    power: float
    """Its rating, in watts."""

    @property
    def modes(self) -> tuple[str, ...]:
        return (VALUE,)

    @property
    def nets(self) -> tuple[str, ...]:
        return self.between

    @property
    def most_amps(self) -> float:
        """The current at half of its rated power."""
        return math.sqrt(self.power / 2 / self.resistance)


@dataclass(frozen=True)
class Function:
    """One of `FUNCTIONS`, in its own unit. AC is in volts RMS."""

    name: str
    range: Span
    tolerance: Tolerance
    band: Span = (0.0, math.inf)
    """Of AC, in hertz."""
    gives: bool = True
    reads: bool = True
    """Whether its driver can give it, and read it. A source-meter does both with a current."""
    nets: tuple[str, ...] = ()
    """A meter's own terminals for it: its current input, or its high and low sense inputs."""
    pair: int = 0
    """How far above each channel a scanning meter has that channel's sense wires."""
    volts: float = 10.0
    """The most that an ohmmeter puts on an open circuit."""

    @property
    def full_scale(self) -> float:
        return max(map(abs, self.range))


@dataclass(frozen=True, kw_only=True)
class Analog(Element):
    range: Span
    tolerance: Tolerance
    withstand: Span = UNBOUNDED
    resolution: float = 0.0
    seconds: float = 0.05
    """Rack time that its part in one contour costs."""
    functions: tuple[Function, ...] = ()

    @property
    def modes(self) -> tuple[str, ...]:
        return ANALOG_MODES

    def function(self, name: str) -> Function | None:
        return next((function for function in self.functions if function.name == name), None)

    @property
    def span(self) -> Span:
        """The voltages that the tolerance applies to: for a normalizer, those of its output."""
        return self.range

    @property
    def full_scale(self) -> float:
        return max(map(abs, self.span))

    @property
    def bow_bound(self) -> float:
        """The largest bow of a good one: the tolerance in the middle of the range."""
        return self.tolerance.at(sum(self.span) / 2)

    @property
    def quiet(self) -> float:
        """The noise of a good one, as a standard deviation.

        Unless more is declared, it is a twenty-fifth of the offset tolerance, or half a count.
        """
        return max(self.tolerance.offset / 25, self.resolution / 2)

    @property
    def gain_bound(self) -> float:
        """The largest gain error of a good one: with no offset, it may use the whole tolerance."""
        return self.tolerance.at(self.full_scale) / self.full_scale


@dataclass(frozen=True, kw_only=True)
class Source(Analog):
    net: str
    output_resistance: float = 0.0
    isolates_when_off: bool = False
    """If so, its net can carry another source's signal. Otherwise it may hold 0 V."""
    least_limit: float | None = None
    """The lowest current limit that it can be set to. None if it is not known to have one."""
    low: str | None = None
    """The net of its low terminal, unless that is ground."""
    sinks: bool = False
    """Whether it can take in a current of either sign while it holds 0 V, and so act as a load."""
    reads_current: bool = False
    """Whether it can report the current that it gives."""

    @property
    def nets(self) -> tuple[str, ...]:
        return (self.net,) if self.low is None else (self.net, self.low)


@dataclass(frozen=True)
class Load:
    """A setting of a meter that lowers its input resistance."""

    resistance: float
    tolerance: Tolerance | None = None
    """If the setting is another range: how far its readings may lie from the usual range's."""


@dataclass(frozen=True, kw_only=True)
class Meter(Analog):
    net: str
    noise: float
    input_resistance: float | None = None
    """None if neither the rack file nor the driver says."""
    load: Load | None = None
    low: str | None = None
    """The net of its low terminal, unless that is ground."""
    scans: str | None = None
    """The multiplexer without a closed channel of which it cannot read."""

    @property
    def nets(self) -> tuple[str, ...]:
        return (self.net,) if self.low is None else (self.net, self.low)

    @property
    def quiet(self) -> float:
        return max(self.noise, super().quiet)


@dataclass(frozen=True, kw_only=True)
class Normalizer(Analog):
    input: str
    output: str
    gain: float
    input_resistance: float | None = None
    output_resistance: float = 0.0
    least_gain: float = 0.0
    gain_step: float = 0.0

    @property
    def nets(self) -> tuple[str, ...]:
        return self.input, self.output

    @property
    def span(self) -> Span:
        low, high = sorted(volts * self.gain for volts in self.range)
        return low, high

    def settable_gain(self, most: float) -> float:
        """Return the highest gain up to `most` that its instrument has, or else its lowest."""
        if step := self.gain_step:
            most = step * max(math.floor(round(most / step, 6)), 1)
        return max(most, self.least_gain)

    @property
    def parked_gain(self) -> float:
        """It keeps its sign, so that a level which is safe at the working gain is safe at this one.

        One with no instrument cannot be parked.
        """
        if not self.instrument:
            return self.gain
        return math.copysign(self.settable_gain(PARKED_GAIN), self.gain)


@dataclass(frozen=True, kw_only=True)
class Line(Element):
    """A digital line. One that goes `both` ways is an input until it is set."""

    net: str
    direction: str
    high: float
    withstand: Span
    bit: int = 0
    rests_high: bool = False

    @property
    def modes(self) -> tuple[str, ...]:
        return LINE_MODES

    @property
    def nets(self) -> tuple[str, ...]:
        return (self.net,)

    @property
    def rest(self) -> bool | None:
        """Its level in the safe state. None while it does not drive."""
        return self.rests_high if self.direction == "out" else None


@dataclass(frozen=True, kw_only=True)
class Converter(Element):
    """Logic with no memory. Bit k of a code is the kth net of its list."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    table: tuple[int | None, ...]
    """The output for each input, or None where that is not defined."""
    high: float

    @property
    def modes(self) -> tuple[str, ...]:
        return (*LINE_MODES, WRONG_CODE)

    @property
    def nets(self) -> tuple[str, ...]:
        return *self.inputs, *self.outputs


@dataclass(frozen=True, kw_only=True)
class Unit(Element):
    """An instrument that carries several elements. When it dies, they all do."""

    members: frozenset[str]

    @property
    def modes(self) -> tuple[str, ...]:
        return (DEAD,)


@dataclass(frozen=True)
class Terminal:
    """A net that leads to the user's device."""

    net: str
    range: Span = UNBOUNDED
    current_limit: float = math.inf
    withstand: Span = UNBOUNDED
    accept_risk: bool = False
    """Whether a stimulus may go ahead though one stuck relay would put too much on this terminal."""
    supply: bool = False
    """Whether it powers the device."""
    output_resistance: float = 0.0
    """The most that the device has behind it, into which a meter is a load."""

    @property
    def survives(self) -> Span:
        """Without a stated withstand, only the range, and the way there from 0 V, is harmless."""
        if self.withstand != UNBOUNDED:
            return self.withstand
        return min(self.range[0], 0.0), max(self.range[1], 0.0)


@dataclass(frozen=True)
class Declared:
    """A go/no-go contour: it passes with 1 − alpha if all it covers is good, else beta^faults."""

    name: str
    covers: tuple[str, ...]
    alpha: float
    beta: float
    seconds: float = 1.0


@dataclass(frozen=True)
class Wiring:
    sources: tuple[Source, ...] = ()
    meters: tuple[Meter, ...] = ()
    normalizers: tuple[Normalizer, ...] = ()
    relays: tuple[Relay, ...] = ()
    resistors: tuple[Resistor, ...] = ()
    units: tuple[Unit, ...] = ()
    others: tuple[Element, ...] = ()
    terminals: tuple[Terminal, ...] = ()
    declared: tuple[Declared, ...] = ()
    ground: str | None = None
    """The name by which contacts are wired to ground."""
    plug: tuple[tuple[str, ...], ...] = ()
    """The groups of nets that the loop-back plug joins, while it is fitted."""
    lines: tuple[Line, ...] = ()
    converters: tuple[Converter, ...] = ()

    @property
    def analog(self) -> tuple[Analog, ...]:
        return (*self.sources, *self.normalizers, *self.meters)

    @property
    def logic(self) -> tuple[Line | Converter, ...]:
        return (*self.lines, *self.converters)

    @property
    def elements(self) -> tuple[Element, ...]:
        passive = (*self.relays, *self.resistors)
        return (*self.analog, *passive, *self.units, *self.others, *self.logic)

    @cached_property
    def pins(self) -> dict[str, Span]:
        """The nets that a line, a converter or a current input is on, with what each withstands."""
        spans = [(line.net, line.withstand) for line in self.lines]
        spans += [(net, (0.0, c.high)) for c in self.converters for net in c.nets]
        currents = filter(None, (meter.function(CURRENT) for meter in self.meters))
        spans += [(net, UNBOUNDED) for function in currents for net in function.nets]
        found: dict[str, Span] = {}
        for net, span in spans:
            found[net] = overlap(found.get(net, UNBOUNDED), span)
        return found

    @cached_property
    def guarded(self) -> tuple[Terminal, ...]:
        """The terminals, within the limits of any pin on them, and then the other pins."""
        pins = dict(self.pins)
        own = [
            replace(t, withstand=overlap(t.survives, pins.pop(t.net))) if t.net in pins else t
            for t in self.terminals
        ]
        return *own, *(Terminal(net, withstand=span) for net, span in pins.items())

    @cached_property
    def commanded(self) -> tuple[str, ...]:
        """The instruments that drive or switch, and so have to be made safe."""
        lines = (line for line in self.lines if line.direction != "in")
        active = (*self.sources, *self.normalizers, *self.relays, *lines)
        return tuple(dict.fromkeys(e.instrument for e in active if e.instrument))

    def ohms_of(self, relays: Iterable[int]) -> float:
        """The most that these put in a circuit while they are good, there and back."""
        return sum(self.relays[k].contact_resistance * self.relays[k].poles for k in relays)

    def occupied(self, terminals_open: bool) -> set[str]:
        """The nets that no DC contour may use, since something else may drive or load them."""
        return {*self.pins, *(t.net for t in self.terminals if not terminals_open)}

    def without_functions(self) -> Wiring:
        def bare(elements: Iterable[Any]) -> tuple[Any, ...]:
            return tuple(replace(element, functions=()) for element in elements)

        kinds = ("sources", "meters", "normalizers")
        changes: dict[str, Any] = {kind: bare(getattr(self, kind)) for kind in kinds}
        return replace(self, **changes)

    def with_leads(
        self, names: Mapping[str | None, str | None], loads: Collection[Resistor]
    ) -> Wiring:
        """With the analog elements, and those of the resistors, moved from some nets to others."""

        def moved(element: Any, *keys: str) -> Any:
            return replace(element, **{k: names.get(v := getattr(element, k), v) for k in keys})

        return replace(
            self,
            sources=tuple(moved(s, "net", "low") for s in self.sources),
            meters=tuple(moved(m, "net", "low") for m in self.meters),
            normalizers=tuple(moved(n, "input", "output") for n in self.normalizers),
            resistors=tuple(
                replace(r, between=cast(tuple[str], tuple(names.get(n, n) for n in r.between)))
                if r in loads
                else r
                for r in self.resistors
            ),
        )

    def with_contacts(self, ohms: Span) -> Wiring:
        """Return the wiring in which every plain contact has a resistance between these two."""
        relays = tuple(
            replace(relay, least_resistance=ohms[0], contact_resistance=ohms[1])
            if relay.may_be_protected and relay.contact_resistance < ohms[1]
            else relay
            for relay in self.relays
        )
        return replace(self, relays=relays)

    def plugged(self) -> Wiring:
        """With the plug fitted. The relays keep their numbers."""
        jumpers = tuple(
            Jumper(name=f"the plug's wire from {first} to {other}", between=(first, other))
            for first, *others in self.plug
            for other in others
        )
        plug = Unit(name=PLUG, prior=_FORGOTTEN, members=frozenset(j.name for j in jumpers))
        return replace(self, relays=self.relays + jumpers, units=(*self.units, plug), plug=())

    @cached_property
    def contacts(self) -> tuple[tuple[int, Contact], ...]:
        """Each with its relay. Contact i is the first of relay i, and the further ones follow."""
        each = list(enumerate(relay.contacts for relay in self.relays))
        return (
            *((k, own[0]) for k, own in each),
            *((k, contact) for k, own in each for contact in own[1:]),
        )

    @cached_property
    def contacts_of(self) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in self.relays]
        for k, (relay, _) in enumerate(self.contacts):
            found[relay].append(k)
        return tuple(map(tuple, found))

    @cached_property
    def resting(self) -> frozenset[int]:
        return frozenset(k for k, (_, contact) in enumerate(self.contacts) if contact.rests)

    def conducting(self, closed: Iterable[int]) -> frozenset[int]:
        """The contacts that are closed while just these relays are."""
        if len(self.contacts) == len(self.relays) and not self.resting:
            return frozenset(closed)
        return self.resting ^ {k for relay in closed for k in self.contacts_of[relay]}

    @cached_property
    def floats(self) -> bool:
        """Whether any source or meter has a low terminal that is not on ground."""
        leads: tuple[Source | Meter, ...] = (*self.sources, *self.meters)
        return any(element.low for element in leads)

    @cached_property
    def is_plain(self) -> bool:
        """Whether closing relays does nothing but join their two nets, none of which is a return."""
        return not self.floats and not any(
            r.more or r.exclusive or isinstance(r, Jumper) or self.ground in r.between
            for r in self.relays
        )

    @cached_property
    def low_nets(self) -> frozenset[str]:
        """Those that only the second poles of relays switch, or that only a low terminal is on."""
        leads: tuple[Source | Meter, ...] = (*self.sources, *self.meters)
        high = {net for _, c in self.contacts if not c.is_low for net in c.between}
        low = {net for _, c in self.contacts if c.is_low for net in c.between} - high
        return frozenset(low | {e.low for e in leads if e.low and e.net not in low})
