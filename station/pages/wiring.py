"""A picture of any rack. A small one is one grid, a larger one has a figure for each card, and the largest an overview."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from contours.circuit import components as w
from station.pages import grid as grids
from station.pages.symbols import BOX, Symbols, picture, tag, text, wire
from station.words import listed

_COLUMN, _ROW, _LEFT, _PORT = 66, 38, 62, BOX[1] + 4
_ONE_GRID = 6, 10
"""The rows and the columns that are legible at 800 by 480."""
_BAND = 8
"""A wider card goes on below, in bands of this many columns."""
_MOST_IN_FULL = 64
_CELL, _CELLS_ACROSS = 6, 128
_OVERVIEW_AREA = 40_000
"""The square pixels that an overview's cells are enlarged to, if they are few."""


@dataclass(frozen=True)
class Figure:
    title: str
    elements: tuple[str, ...]
    html: Markup


@dataclass(frozen=True)
class Drawing:
    figures: list[Figure]
    overview: Markup | None
    """If there is one, it stands for the figures, which are then shown one at a time."""


def _heads(symbols: Symbols, column: grids.Grid, ground: str | None, x: float) -> Iterator[Markup]:
    for k, port in enumerate(column["ports"]):
        yield symbols.box(port["element"], port["kind"], x, 21 + _PORT * k)
    if not column["ports"]:
        kind = "terminal" if column["terminal"] else "ground" if column["net"] == ground else ""
        yield text(column["net"], x, 13 if kind else 28, _COLUMN - 4, "name")
        yield text(kind, x, 30, _COLUMN - 4)


def _band(
    symbols: Symbols, found: grids.Grid, columns: Sequence[grids.Grid], relays: dict[str, w.Relay]
) -> Markup:
    top = 4 + _PORT * max(1, *(len(c["ports"]) for c in columns))
    left = _LEFT if found["rows"] else 0
    x = {column["net"]: left + _COLUMN * (k + 0.5) for k, column in enumerate(columns)}
    y = {net: top + _ROW * (k + 0.5) for k, net in enumerate(found["rows"])}
    width, bottom = left + _COLUMN * len(columns), top + _ROW * len(y)
    closing, resting = (
        [one for one in found[key] if one["column"] in x] for key in ("relays", "resting")
    )
    crosspoints = [(one, place) for one in closing if (place := relays[one["element"]].crosspoint)]

    def number(side: str, net: str, index: int) -> str:
        """That of a matrix's row or column, as in `r2c3`, if all its relays here agree."""
        numbers = {place[index] for one, place in crosspoints if one[side] == net}
        return f"{side[0]}{numbers.pop()} " if len(numbers) == 1 else ""

    drawn = [wire(net, f"M4 {at}H{width - 6}") for net, at in y.items()]
    drawn += [
        text(number("row", net, 1) + net, 4, at - 9, left + 10, "small start")
        for net, at in y.items()
    ]
    for column in columns:
        net, is_named = column["net"], not column["ports"]
        drawn += [
            wire(net, f"M{x[net]} {38 if is_named else 21}V{bottom + 2}"),
            *_heads(symbols, column, found["ground"], x[net]),
        ]
        foot = number("column", net, 2) + (
            "" if is_named else net + " (terminal)" * column["terminal"]
        )
        drawn.append(text(foot.strip(), x[net], bottom + 10, _COLUMN - 10))
        # One net may run both across and down.
        drawn += [tag("circle", cx=x[net], cy=y[net], r=4, class_="junction")] if net in y else []
    taken, places = Counter[tuple[str, str]](), {}
    for one in closing:
        nets = one["row"], one["column"]
        places[one["element"]] = x[nets[1]] + 20 * taken[nets], y[nets[0]]
        taken[nets] += 1
    for one in resting:
        (far, at), near = places[one["element"]], x[one["column"]]
        drawn.append(
            tag(
                "path",
                d=f"M{near} {at + 9}Q{(near + far) / 2} {at + 24} {far} {at + 14}",
                class_="lever",
            )
        )
        drawn.append(symbols.resting(one["element"], near, at))
    for name, (across, down) in places.items():
        relay = relays[name]
        drawn.append(symbols.relay(name, across, down, relay.poles))
        if not relay.crosspoint:
            drawn.append(
                text(name.rpartition(".")[2], across + 16, down - 12, _COLUMN - 34, "small start")
            )
    return picture(
        drawn, width + (16 if len(crosspoints) < len(closing) else 0), bottom + 19, "Wiring"
    )


def _bands(
    symbols: Symbols, found: grids.Grid, relays: Sequence[w.Relay], most: int = _BAND
) -> Markup:
    columns, by_name = found["columns"], {relay.name: relay for relay in relays}
    return Markup().join(
        _band(symbols, found, columns[k : k + most], by_name) for k in range(0, len(columns), most)
    )


def _switch(symbols: Symbols, relay: w.Relay) -> Markup:
    """One relay, from its common net on the left to its throws on the right."""
    throws = [contact for contact in relay.contacts if not contact.is_low]
    common = relay.between[0]
    drawn = [
        wire(common, "M4 34H84"),
        text(common, 4, 25, 62, "small start"),
        text(relay.name, 84, 8, 90, "name"),
    ]
    for k, contact in enumerate(throws):
        down = 34 + 22 * k
        drawn.append(wire(contact.between[1], f"M84 34V{down}H182"))
        label = f"{contact.between[1]} (NC)" if contact.rests else contact.between[1]
        drawn.append(text(label, 104, down - 9, 78, "small start"))
    return picture(
        [*drawn, symbols.relay(relay.name, 84, 34, relay.poles)], 186, 62, relay.name, 0.88
    )


def _boxes(symbols: Symbols, elements: Sequence[w.Element]) -> Markup:
    kinds = {w.Unit: "instrument", w.Element: "", w.Normalizer: "amplifier"}
    return Markup().join(
        picture(
            [
                symbols.box(
                    e.name, kinds.get(type(e), type(e).__name__.lower()), _COLUMN / 2, _PORT / 2
                )
            ],
            _COLUMN,
            _PORT,
            e.name,
            0.95,
        )
        for e in elements
    )


def _card(relay: w.Relay) -> tuple[str, str]:
    """Its short name, and where it is."""
    if relay.crosspoint:
        slot = f"slot {relay.crosspoint[0]} of " if relay.channel is None else ""
        return relay.name.rpartition(".")[0], f"{slot}{relay.instrument}"
    if relay.multiplexer:
        return relay.multiplexer, f"multiplexer of {relay.instrument}"
    return str(relay.instrument), "single relays"


def _cells(symbols: Symbols, relays: Sequence[w.Relay], title: str, scale: float) -> Markup:
    if relays[0].crosspoint:
        rows = max(r.crosspoint[1] for r in relays if r.crosspoint)
        crossings = [
            (r.crosspoint[1] - 1, *divmod(r.crosspoint[2] - 1, _CELLS_ACROSS))
            for r in relays
            if r.crosspoint
        ]
        places = [(band * (rows + 1) + row, column) for row, band, column in crossings]
    else:
        places = [divmod(k, math.ceil(math.sqrt(2 * len(relays)))) for k in range(len(relays))]
    height, width = (_CELL * (max(side) + 1) for side in zip(*places, strict=True))
    cells = (
        symbols.cell(r.name, _CELL * x, _CELL * y, _CELL - 1)
        for r, (y, x) in zip(relays, places, strict=True)
    )
    return picture(cells, width, height, title, scale)


def _figure(title: str, elements: Sequence[str], *inside: Markup) -> Figure:
    return Figure(
        title,
        tuple(elements),
        tag("figure", *([tag("figcaption", title)] if title else []), tag("div", *inside)),
    )


def draw(wiring: w.Wiring, symbols: Symbols) -> Drawing:
    whole, loose = grids.whole(wiring), [*wiring.units, *wiring.others]
    plug = listed(["–".join(group) for group in wiring.plug], 12)
    rest = [
        _boxes(symbols, loose),
        *([tag("p", f"The plug joins {plug}.", class_="note")] if plug else []),
    ]
    if len(whole["rows"]) <= _ONE_GRID[0] and len(whole["columns"]) <= _ONE_GRID[1]:
        inside = _bands(symbols, whole, wiring.relays, _ONE_GRID[1])
        return Drawing([_figure("", [e.name for e in wiring.elements], inside, *rest)], None)
    cards: dict[tuple[str, str], list[w.Relay]] = {}
    for relay in wiring.relays:
        cards.setdefault(_card(relay), []).append(relay)
    figures, shown = [], set()
    for (name, place), relays in cards.items():
        if relays[0].crosspoint or relays[0].multiplexer:
            found = grids.grid(wiring, relays)
            shown |= {column["net"] for column in found["columns"]}
            inside = _bands(symbols, found, relays)
        else:
            inside = Markup().join(_switch(symbols, relay) for relay in relays)
        figures.append(_figure(f"{name}: {place}", [relay.name for relay in relays], inside))
    direct = grids.grid(wiring, (), [net for net in grids.ports(wiring) if net not in shown])
    names = [port["element"] for column in direct["columns"] for port in column["ports"]]
    if names or loose or plug:
        figures.append(
            _figure(
                "The rest", [*names, *(e.name for e in loose)], _bands(symbols, direct, ()), *rest
            )
        )
    if len(wiring.relays) <= _MOST_IN_FULL:
        return Drawing(figures, None)
    scale = min(max(math.sqrt(_OVERVIEW_AREA / len(wiring.relays)) / _CELL, 1), 2.5)
    small = [_cells(symbols, relays, name, scale) for (name, _), relays in cards.items()]
    buttons = (
        tag("button", *small[k : k + 1], tag("span", figure.title), type="button", data_figure=k)
        for k, figure in enumerate(figures)
    )
    others = _boxes(symbols, [e for e in wiring.elements if not isinstance(e, w.Relay)])
    return Drawing(figures, tag("div", tag("div", others), tag("div", *buttons), class_="overview"))
