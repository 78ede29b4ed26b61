"""From a failed exchange to the key of a description that would mend it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from drivers.description import Description
from drivers.errors import Exchange
from drivers.link import COMPLAINT
from drivers.roles import Connection
from drivers.spelling import NUMBER, reading

_PROMPT = re.compile(r"(?:^|[\r\n])([\w.-]{0,16}(?:=?>+|[$#](?![HQB]\w)))")
_ACKNOWLEDGEMENT = re.compile(r"ok|ack|done|ready", re.IGNORECASE)
_CODE = re.compile(r"\+?\d{1,3}")
_OTHER_IDENTIFY = ("ID?", "IDN?", "*IDN?")
_USUAL_GAPS = (0.05, 0.25)
_SLOWER, _SLOWEST = 3.0, 4.0
"""A timeout is tried this many times longer, if it is below this many seconds."""
_USUAL_BOOT = 3.0
"""An Arduino's boot loader waits for up to two seconds."""


@dataclass(frozen=True)
class Suggestion:
    why: str
    key: str
    value: object

    def __str__(self) -> str:
        value = self.value
        typed = (
            str(value).lower()
            if isinstance(value, bool)
            else f"{value * 1000:g} ms"
            if isinstance(value, float)
            else "[]"
            if value == ()
            else value
            if isinstance(value, str) and value.isalnum() and not value.isdigit()
            else "'" + str(value or "").replace("'", "''") + "'"
        )
        return f"{self.why}: add `{self.key}: {typed}`"

    def applied(self, description: Description) -> Description:
        if self.key == "timeout":
            return description
        if self.key == "reply" and description.meter:
            return replace(description, meter=replace(description.meter, reply=str(self.value)))
        return replace(description, **{self.key: self.value})  # type: ignore[arg-type]


def _lines(data: bytes) -> list[str]:
    return [line.strip() for line in re.split(r"[\r\n\0]", data.decode("latin-1")) if line.strip()]


def _question_key(command: str, d: Description) -> Suggestion | None:
    """The question is one that an instrument can do without."""
    why = f'it makes nothing of "{command}"'
    if command in d.errors:
        return Suggestion(why, "errors", ())
    return next(
        (
            Suggestion(why, key, None)
            for key in ("wait", "status", "clear")
            if getattr(d, key) == command
        ),
        None,
    )


def _reply_pattern(line: str) -> str | None:
    numbers = list(re.finditer(NUMBER, line))
    pointed = [number for number in numbers if "." in number[0]] or numbers
    if not pointed:
        return None
    before = re.escape(line[: pointed[0].start()].strip()).replace(r"\ ", r"\s*")
    try:
        # A unit or a decimal comma belongs to the number.
        reading(line[pointed[0].start() :])
    except ValueError:
        return rf"^{before}\s*([-+]?[\d.]+(?:E[-+]?\d+)?(?:\s*[mu]?V)?)"
    return rf"^{before}\s*(.+)"


def shown_by(exchange: Exchange, d: Description) -> list[Suggestion]:
    """What the bytes themselves show."""
    text, heard, sent = (
        exchange.heard.decode("latin-1"),
        _lines(exchange.heard),
        _lines(exchange.sent),
    )
    if d.frames or not heard or not all(line.isascii() and line.isprintable() for line in heard):
        return []
    found = []
    prompt = None if d.prompt else _PROMPT.search(text)
    if not d.echo and any(line.endswith(command) for line in heard for command in sent):
        found.append(Suggestion("it echoes each command", "echo", True))
    if prompt:
        found.append(Suggestion("it prints a prompt", "prompt", prompt[1]))
    word = next(filter(_ACKNOWLEDGEMENT.fullmatch, heard), None)
    if len(sent) == 2 and exchange.command == d.identify != sent[0] and exchange.is_identified:
        # What came before the identity can only be the answer to the setting before it.
        word = word or next(filter(_CODE.fullmatch, heard), None)
    if word and not d.acknowledge:
        found.append(Suggestion("it answers each setting", "acknowledge", word))
    if d.reply_ending != "none" and not (prompt or d.prompt or re.search("[\r\n]", text)):
        found.append(Suggestion("its replies have no terminator", "reply_ending", "none"))
    if found:
        return found
    complains = any(map(COMPLAINT.search, heard)) and not any('"' in line for line in heard)
    if complains and (lacking := _question_key(exchange.command, d) or _question_key(sent[0], d)):
        return [lacking]
    own = (line for line in heard if not (d.identity and re.search(d.identity, line, re.I)))
    reply = [line for line in own if line not in (*sent, d.prompt)][-1:]
    is_reading = d.meter and re.fullmatch(
        re.sub(r"\\{.*?}", ".+", re.escape(d.meter.read)), exchange.command
    )
    if is_reading and reply and (pattern := _reply_pattern(reply[0])):
        return [Suggestion("its reading has more than the number", "reply", pattern)]
    return []


def worth_trying(exchange: Exchange, d: Description, connection: Connection) -> list[Suggestion]:
    """Where the bytes show nothing. Until the instrument is identified, these only ask."""
    if exchange.is_identified:
        gaps = [
            Suggestion("it loses commands that come too quickly", "gap", gap)
            for gap in _USUAL_GAPS
            if gap > d.gap
        ]
        said = [line for line in _lines(exchange.heard) if line not in _lines(exchange.sent)]
        words = [
            line for line in said if line.isalnum() and len(line) < 5 and not COMPLAINT.search(line)
        ]
        if words and not d.acknowledge:
            gaps.insert(0, Suggestion("it answers each setting", "acknowledge", words[0]))
        slow = Suggestion("it is slow to answer", "timeout", _SLOWER * connection.timeout)
        if connection.timeout < _SLOWEST:
            gaps.append(slow)
        return [*gaps, *filter(None, [_question_key(exchange.command, d)])]
    found = []
    if d.on_serial_port(connection):
        found += [
            Suggestion(f"its commands end in {ending.upper()}", "serial_ending", ending)
            for ending in ("crlf", "cr", "lf")
            if ending != d.serial_ending
        ]
    elif connection.is_stream and not connection.adapter and d.serial_ending not in ("lf", "none"):
        found.append(Suggestion("it is behind a serial bridge", "network", False))
    found += [
        Suggestion("it is asked for its identity in another way", "identify", question)
        for question in _OTHER_IDENTIFY
        if question != d.identify
    ]
    if connection.is_stream and not connection.adapter and d.serial_ending != "none":
        found.append(Suggestion("its commands have no terminator", "serial_ending", "none"))
    if connection.is_stream and d.boot < _USUAL_BOOT:
        found.append(Suggestion("it is deaf for a while after its port opens", "boot", _USUAL_BOOT))
    return found


def is_noise(exchange: Exchange) -> bool:
    """As from a serial line whose two ends are set differently."""
    odd = sum(
        byte > 126 or (byte < 32 and byte not in b"\r\n\t\x11\x13") for byte in exchange.heard
    )
    return odd > 1 and 4 * odd > len(exchange.heard)
