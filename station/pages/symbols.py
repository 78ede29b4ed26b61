"""The pieces of a wiring picture, as SVG. Every name goes in escaped."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from markupsafe import Markup

from station.units import show

MARKS = {"sound": "✓", "faulty": "✕", "suspect": "?", "repaired": "↻", "untested": "–"}
SHADES = (0.25, 0.5, 0.75, 1.0)
"""The shares of its limit at which a contact gets the next colour."""
BOX = 62, 38
_EM = 0.58
"""A letter's usual width, over its height."""
_TIGHTEST = 0.6


def tag(name: str, *inside: Markup | str, **values: object) -> Markup:
    pairs = (
        (key.rstrip("_").replace("_", "-"), value)
        for key, value in values.items()
        if value is not None
    )
    attributes = Markup().join(Markup(' {}="{}"').format(*pair) for pair in pairs)
    return Markup("<{0}{1}>{2}</{0}>").format(name, attributes, Markup().join(inside))


def text(words: str, x: float, y: float, room: float, class_: str = "small") -> Markup:
    """Squeezed into `room`. If that would not do, its middle is left out, since names differ at their ends."""
    letter = _EM * (11 if "small" in class_ else 14)
    most = int(room / letter / _TIGHTEST)
    shown = words if len(words) <= most else f"{words[: most // 2]}…{words[-((most - 1) // 2) :]}"
    squeeze = (
        {"textLength": room, "lengthAdjust": "spacingAndGlyphs"}
        if len(shown) * letter > room
        else {}
    )
    return tag(
        "text",
        shown,
        *([tag("title", words)] if shown != words else []),
        x=x,
        y=y,
        class_=class_,
        **squeeze,
    )


def wire(net: str, path: str) -> Markup:
    return tag("path", d=path, class_="net", data_net=net)


def picture(
    inside: Iterable[Markup], width: float, height: float, title: str, scale: float = 1.15
) -> Markup:
    size = {"width": round(width * scale), "height": round(height * scale)}
    return tag(
        "svg", *inside, viewBox=f"0 0 {width} {height}", role="img", aria_label=title, **size
    )


def contact(ohms: float, limit: float) -> dict[str, object]:
    """A measured contact, as a picture shows it."""
    label = show(ohms, "", 2).replace(" ", "") if not 0.1 <= ohms < 10 else f"{ohms:.2f}"
    return {
        "resistance": ohms,
        "limit": limit,
        "shade": bisect.bisect_left(SHADES, ohms / limit),
        "label": label,
    }


@dataclass(frozen=True)
class Symbols:
    """With each element's state, and each measured `contact`. A live page sets those itself."""

    states: Mapping[str, str] = field(default_factory=dict)
    contacts: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def _element(self, name: str, *inside: Markup) -> Markup:
        state, shade = self.states.get(name, "unknown"), self.contacts.get(name, {}).get("shade")
        return tag(
            "g",
            tag("title", name),
            *inside,
            class_=f"element {state}",
            data_element=name,
            data_shade=shade,
        )

    def _mark(self, name: str, x: float, y: float, class_: str = "mark") -> Markup:
        return tag("text", MARKS.get(self.states.get(name, ""), "·"), x=x, y=y, class_=class_)

    def box(self, name: str, kind: str, x: float, y: float) -> Markup:
        width, height = BOX
        return self._element(
            name,
            tag(
                "rect",
                x=x - width / 2,
                y=y - height / 2,
                width=width,
                height=height,
                rx=5,
                class_="body",
            ),
            text(name, x, y - 8, width - 6, "name"),
            self._mark(name, x - width / 2 + 9, y + 9, "mark small"),
            text(kind, x + 6, y + 9, width - 20),
        )

    def relay(self, name: str, x: float, y: float, poles: int) -> Markup:
        return self._element(
            name,
            *([tag("circle", cx=x, cy=y, r=17.5, class_="lever")] if poles > 1 else []),
            tag("circle", cx=x, cy=y, r=14, class_="body contact"),
            self._mark(name, x, y, "mark state"),
            tag("text", str(self.contacts.get(name, {}).get("label", "")), x=x, y=y, class_="ohms"),
        )

    def resting(self, name: str, x: float, y: float) -> Markup:
        body = tag("rect", x=x - 13, y=y - 9, width=26, height=18, rx=3, class_="body")
        return self._element(name, body, tag("text", "NC", x=x, y=y, class_="small"))

    def cell(self, name: str, x: float, y: float, size: float) -> Markup:
        return self._element(
            name, tag("rect", x=x, y=y, width=size, height=size, class_="body contact cell")
        )
