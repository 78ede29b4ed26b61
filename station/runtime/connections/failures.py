"""A driver's failure in words: the instrument, what passed on its line, and what to do."""

from __future__ import annotations

import re

from drivers import habits
from drivers.errors import Disconnected, DriverError, Exchange, Glitch, Restarted, Unavailable
from station.errors import InputError, InstrumentError
from station.rackfile.model import Instrument

_SHOWN_BYTES = 80


class SettingsLost(InstrumentError):
    """An instrument was power-cycled. Setting it up again may mend it."""

    def __init__(self, message: str, instrument: str):
        super().__init__(message)
        self.instrument = instrument


def exchange_of(error: BaseException | None) -> Exchange | None:
    while error is not None and not isinstance(error, DriverError):
        error = error.__cause__
    return error.exchange if error else None


def _bytes(data: bytes, binary: bool) -> str:
    shown = data[:_SHOWN_BYTES]
    text = shown.hex(" ").upper() if binary else repr(shown)[1:]
    return text + ("..." if len(data) > len(shown) else "") if data else "nothing"


def what_happened(instrument: Instrument, error: BaseException) -> str:
    connection, description = instrument.connection, instrument.description
    cause = (
        str(error)
        if isinstance(error, DriverError)
        else f"failed with {type(error).__name__}: {error}"
    )
    where = connection.address + (f", GPIB {connection.gpib}" if connection.adapter else "")
    text = f"{connection.name} ({where}) {cause}."
    if exchange := exchange_of(error):
        binary = description is None or bool(description.frames)
        sent = exchange.sent if binary else re.sub(rb"(?m)^\+\+.*\n", b"", exchange.sent)
        text += f" Sent {_bytes(sent, binary)}; received {_bytes(exchange.heard, binary)}."
    return text


def _line_settings(instrument: Instrument) -> str:
    c, description = instrument.connection, instrument.description
    factory = description.factory if description and not c.adapter else ""
    return (
        f"that it is set to {c.baud} baud, {c.data_bits}{c.parity[0].upper()}{c.stop_bits:g}."
        + (f" From the factory it has {factory}." if factory else "")
    )


def _advice(instrument: Instrument, error: BaseException) -> str:
    connection, description = instrument.connection, instrument.description
    exchange = exchange_of(error)
    if isinstance(error, Unavailable):
        return ""
    if isinstance(error, Restarted) and not exchange:
        return "Check its power supply and its cable."
    if isinstance(error, Disconnected):
        return (
            "Check that the port exists, that nothing else has it open, and that you may use it."
            if connection.is_serial
            else "Check that it is on, its cable, and its address."
        )
    if exchange and description and (shown := habits.shown_by(exchange, description)):
        return f"It seems that {'; and '.join(map(str, shown))}."
    if exchange and description and connection.is_serial and habits.is_noise(exchange):
        return f"That looks like noise. Check {_line_settings(instrument)}"
    if exchange and b"nrecognized command" in exchange.heard and not connection.adapter:
        return "That is how a GPIB adapter answers: add `adapter: prologix` and `gpib`."
    if exchange and description and exchange.heard and isinstance(error, Glitch | Restarted):
        return "Check its description against these bytes, as `station check --connect` does."
    if not isinstance(error, Glitch | Restarted):
        return "Check the rack file against what is connected there."
    if connection.adapter:
        return "Check that it is on, its cable, and its GPIB address."
    return f"Check that it is on, its cable, and {_line_settings(instrument) if connection.is_serial else 'its address.'} If it is only slow, raise its `timeout`."


class Blaming:
    """A block in which a driver's failure is reported with its instrument, and what to check."""

    def __init__(self, instrument: Instrument):
        self._instrument = instrument

    def __enter__(self) -> None:
        """It holds no state, so one serves every call."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not isinstance(error, Exception) or isinstance(error, InputError | InstrumentError):
            return
        instrument = self._instrument
        message = f"{what_happened(instrument, error)} {_advice(instrument, error)}".strip()
        if isinstance(error, Restarted):
            raise SettingsLost(message, instrument.connection.name) from error
        raise InstrumentError(message) from error
