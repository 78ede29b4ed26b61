"""A SCPI parser: long and short keywords, optional nodes, `;`, the error queue and `*ESR?`."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cache, lru_cache

from sim.instrument import Instrument, Mount, Reply

Answer = str | Callable[[], str] | None
Handler = Callable[[str], Answer]

_UNITS = re.compile(r"""(?:[^;"']|"[^"]*"|'[^']*')+""")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*(M?)[VA]?", re.IGNORECASE)
_QUEUE_DEPTH = 20
_STANDARD = re.compile(
    r"\*(CAL|ESE|IST|LRN|OPT|PSC|SRE|STB)\?"
    r"|:(CAL|CONF|CURR|DATA|DIAG|DISP|FETC|FORM|FREQ|FUNC|INP|INST|MEAS|MEM|OUTP|RES|ROUT|SAMP|SENS"
    r"|SOUR|STAT|SYST|TEST|TRAC|TRIG|UNIT|VOLT)[A-Z\d:]*\?"
)
"""Questions that an instrument may well take, though its model here has nothing to say to them."""


class Refused(Exception):
    """A command that the instrument does not carry out, with its SCPI code and text."""


@cache
def _pattern(header: str) -> re.Pattern[str]:
    """`[:SOURce]:VOLTage` as a regular expression."""
    words = re.sub(
        r"([A-Z]+)([a-z]*)(#?)",
        lambda m: f"{m[1]}(?:{m[2].upper()})?{'1?' if m[3] else ''}",
        header.replace("?", "@"),
    )
    return re.compile(
        words.replace("[", "(?:").replace("]", ")?").replace("*", r"\*").replace("@", r"\?")
    )


@lru_cache(maxsize=2048)
def _match(headers: tuple[str, ...], sent: str) -> str | None:
    return next((header for header in headers if _pattern(header).fullmatch(sent)), None)


def number(text: str, low: float, high: float) -> float:
    if not text:
        raise Refused(-109, "Missing parameter")
    if text.upper()[:3] in ("MIN", "MAX"):
        return low if text.upper().startswith("MIN") else high
    if not (match := _NUMBER.fullmatch(text)):
        raise Refused(-104, "Data type error")
    value = float(match[1]) * (1e-3 if match[2] else 1)
    if not low <= value <= high:
        raise Refused(-222, "Data out of range")
    return value


def choice(text: str, *options: str) -> str:
    """The short form of the option that `text` spells."""
    for option in options:
        if _pattern(option).fullmatch(text.strip("\"'").upper()):
            return re.sub(r"\[.*?]|[a-z]", "", option)
    raise Refused(-224, "Illegal parameter value")


def boolean(text: str) -> bool:
    return choice(text, "ON", "OFF", "1", "0") in ("ON", "1")


def next_range(text: str, ranges: tuple[float, ...]) -> float:
    wanted = abs(number(text, -1.05 * ranges[-1], 1.05 * ranges[-1]))
    return next(r for r in ranges if wanted <= 1.05 * r)


class Scpi(Instrument):
    identity = ""
    """With `{serial}` for the serial number."""
    serial_ending = "\r\n"
    no_error = '+0,"No error"'

    def __init__(self, mount: Mount):
        super().__init__(mount)
        self.errors: list[tuple[int, str]] = []
        self.status = 128
        self._identified = False
        self.settings: dict[str, object] = {}
        self._table: dict[str, Handler] = {
            "*IDN?": self._identify,
            "*RST": lambda _: self.reset(),
            "*CLS": self._clear,
            "*OPC?": lambda _: "1",
            "*WAI": lambda _: None,
            "*ESR?": self._read_status,
            "*TST?": lambda _: "0",
            ":SYSTem:VERSion?": lambda _: "1999.0",
            ":SYSTem:ERRor[:NEXT]?": self._next_error,
            **self.commands(),
        }
        self._headers = tuple(self._table)
        self.reset()

    def commands(self) -> Mapping[str, Handler]:
        return {}

    def reset(self) -> None:
        """Go to the settings of `*RST`."""

    def setting(self, header: str, key: str, parse: Callable[[str], object]) -> dict[str, Handler]:
        """A command that stores a value, and the query that gives it back."""

        def store(text: str) -> None:
            before, self.settings[key] = self.settings.get(key), parse(text)
            try:
                self.changed(key)
            except Refused:
                self.settings[key] = before
                raise

        def recall(_: str) -> str:
            value = self.settings[key]
            return (
                str(int(value))
                if isinstance(value, bool)
                else f"{value:+.8E}"
                if isinstance(value, float)
                else str(value)
            )

        return {header: store, header + "?": recall}

    def changed(self, key: str) -> None:
        """Act on a new setting, or refuse it."""

    def value(self, key: str) -> float:
        return float(self.settings[key])  # type: ignore[arg-type]

    def power_cycle(self) -> None:
        self.errors, self.status = [], 128
        self.reset()

    def _identify(self, _: str) -> str:
        self._identified = True
        return self.identity.replace(
            "{serial}", f"SIM-{self.name}".encode("ascii", "replace").decode()
        )

    def _clear(self, _: str) -> None:
        self.errors, self.status = [], 0

    def _read_status(self, _: str) -> str:
        status, self.status = self.status, 0
        return str(status)

    def _next_error(self, _: str) -> str:
        return '{},"{}"'.format(*self.errors.pop(0)) if self.errors else self.no_error

    def refuse(self, code: int, text: str) -> None:
        super().refuse(code, text)
        self.status |= 32 if -200 < code <= -100 else 16
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append((code, text))

    def execute(self, line: str) -> list[Answer]:
        answers: list[Answer] = []
        path = ":"
        for unit in filter(None, map(str.strip, _UNITS.findall(line))):
            header, _, argument = unit.replace("(", " (", 1).partition(" ")
            header = header.upper()
            if not header.startswith("*"):
                header = header if header.startswith(":") else path + header
                path = header[: header.rindex(":") + 1]
            known = _match(self._headers, header)
            if known is None and _STANDARD.fullmatch(header):
                self.unmodelled.append(unit)
                answers.append("0")
                continue
            if known is None:
                self.refuse(-113, "Undefined header")
                break
            try:
                answers.append(self._table[known](argument.strip()))
            except Refused as refusal:
                self.refuse(*refusal.args)
        return answers

    def handle(self, message: bytes) -> Reply | None:
        line = message.decode("ascii", "replace").strip()
        if line and "?" not in line and not self._identified and line != "UNKNOWN":
            self.mount.watch.report(f"rule 4: {self.name} was commanded before it was identified")
        answers: list[str | Callable[[], str]]
        if check := self.mount.checks.get(line):
            # It may change settings, as MEAS? does. If the model lacks it, that is no error.
            errors, status, self.errors = self.errors, self.status, []
            self.execute(line)
            self.errors, self.status, answers = errors, status, [check[1]]
            self.work(check[0])
        else:
            answers = [answer for answer in self.execute(line) if answer is not None]
        ending = self.serial_ending if self.mount.serial else "\n"
        return (
            (
                lambda: (
                    ";".join(a if isinstance(a, str) else a() for a in answers) + ending
                ).encode()
            )
            if answers
            else None
        )
