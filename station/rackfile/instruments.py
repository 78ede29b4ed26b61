"""The rack file's `instruments`: each driver found, and each address checked."""

from __future__ import annotations

import os
import re
from pathlib import Path

from drivers.description import Description
from drivers.roles import Connection
from station.errors import InputError, did_you_mean
from station.files.shapes import Json, Mistakes, Where, complete
from station.rackfile.commands import HABITS, LINE, READING
from station.rackfile.descriptions import load_description, shipped, shipped_names, with_habits
from station.rackfile.model import Instrument

MODBUS = ("modbus.rtu", "modbus.tcp")
ENTRY_POINT_GROUP = "ask_station.drivers"
_ADAPTER_BAUD = 115200
"""An AR488's. A Prologix takes any."""


def installed_drivers() -> dict[str, str]:
    """The drivers that other packages offer: `module:Class` by name."""
    from importlib.metadata import entry_points

    return {point.name.lower(): point.value for point in entry_points(group=ENTRY_POINT_GROUP)}


def canonical(address: str) -> str:
    """One spelling for every way to write the same address."""
    if serial := re.fullmatch(r"ASRL(.+?)(::INSTR)?", address, re.IGNORECASE):
        address = f"COM{serial[1]}" if serial[1].isdigit() else serial[1]
    if url := re.fullmatch(r"(?:socket|rfc2217)://(.+):(\d+).*", address, re.IGNORECASE):
        address = f"TCPIP::{url[1]}::{url[2]}::SOCKET"
    if "::" in address:
        address = re.sub(
            r"^([A-Z]+)0::|(::INST0)?::INSTR$",
            lambda m: f"{m[1]}::" if m[1] else "",
            address.upper(),
        )
        return address.replace("::LOCALHOST", "::127.0.0.1")
    return os.path.realpath(address) if address.startswith(("/", ".")) else address.upper()


def _find_driver(name: str, folder: Path) -> tuple[str, Description | None]:
    lowered = name.lower()
    if lowered.endswith((".yaml", ".yml")):
        return name, load_description(folder / name)
    if lowered in shipped_names():
        return lowered, shipped(lowered)
    if lowered in MODBUS:
        return lowered, None
    if re.fullmatch(r"[\w.]+:\w+", name):
        return name, None
    installed = installed_drivers()
    if lowered not in installed:
        hint = did_you_mean(name, [*shipped_names(), *MODBUS, *installed])
        raise InputError(f'unknown driver "{name}".{hint} `station drivers` lists them.')
    return installed[lowered], None


def _address_mistake(address: str) -> str | None:
    if "::" in address:
        kind = re.match(r"(TCPIP|GPIB|USB|ASRL|VXI|PXI|PRLGX|VICP)|visa://", address, re.IGNORECASE)
        socket = re.fullmatch(r"TCPIP\d*::.+::(\d{1,5})::SOCKET", address, re.IGNORECASE)
        if (
            not kind
            or "?" in address
            or (address.upper().endswith("SOCKET") and not (socket and 0 < int(socket[1]) < 65536))
        ):
            return f'"{address}" is not a VISA resource such as TCPIP::host::5025::SOCKET.'
    elif re.fullmatch(r"[\w.-]+:\d+", address):
        return f'write a network address as "TCPIP::{address.replace(":", "::")}::SOCKET".'
    return None


def _check_keys(instrument: Instrument, entry: Json, where: Where, mistakes: Mistakes) -> None:
    """Every key must be one that this driver acts on, at this kind of address."""
    c, d, driver = instrument.connection, instrument.description, instrument.driver
    wrong = {
        "address": _address_mistake(c.address),
        "stop_bits": c.stop_bits not in (1, 1.5, 2) and "must be 1, 1.5 or 2.",
        "port": not driver.startswith("srs.")
        and "is the slot of a SIM900 mainframe. A network port belongs in the address.",
        "gpib": not c.adapter
        and 'needs "adapter: prologix". With a GPIB card, write the address as GPIB::5::INSTR.',
    }
    if not d:
        wrong |= dict.fromkeys(HABITS, "is only for a driver that has a description.")
    elif not d.meter:
        wrong |= dict.fromkeys(READING, "is only for a meter.")
    if d and d.frames:
        wrong |= dict.fromkeys(HABITS.keys() - {"gap", "boot"}, "belongs in the description.")
    if d and d.identify and not d.identity:
        wrong["identify"] = 'needs an "identity" in the description.'
    if instrument.is_modbus or (d and not d.identify):
        wrong["serial_number"] = (
            f"a {'Modbus module' if d is None else driver} does not report one."
        )
    if instrument.is_modbus or (d and d.frames):
        wrong["safe"] = "is only for an instrument that takes text."
    if instrument.is_modbus or (d and not d.jacks):
        wrong["jacks"] = f"the driver {driver} cannot choose or check its jacks."
    if not d or d.frames or c.port:
        wrong["adapter"] = "is only for an instrument that takes text, and is itself on the GPIB."
    elif c.gpib is None or not c.is_stream:
        wrong["adapter"] = (
            'needs "gpib", the address behind it, and its own serial port or socket as the "address".'
        )
    for key in (key for key in entry if wrong.get(key)):
        mistakes.add((*where, key), str(wrong[key]))

    bridged = driver == "modbus.rtu" or bool(d and d.network is not True and not c.adapter)
    idle = {
        **dict.fromkeys(LINE, not (c.is_serial or (bridged and c.is_stream)) and "a serial line"),
        "visa": "::" not in c.address and "a VISA address",
        "unit": not instrument.is_modbus and "a Modbus module",
        "options": "a driver that is a class",
    }
    for key in (key for key in entry if idle.get(key) and not instrument.is_python):
        mistakes.add_idle((*where, key), f"has no effect here: it is only for {idle[key]}.")
    if (
        d
        and d.one_at_a_time
        and d.on_serial_port(c)
        and c.flow_control != "dsrdtr"
        and c.baud > 1200
    ):
        mistakes.warn(
            where,
            "its maker asks for the DTR/DSR handshake, or at most 1200 baud. Commands are sent one at a time in its place. With a cable that has those wires, add flow_control: dsrdtr.",
        )


def _place(instrument: Instrument) -> int | None:
    """What tells it from the others on its line."""
    c = instrument.connection
    return c.unit if instrument.is_modbus else c.gpib if c.adapter else c.port


def _instrument(name: str, entry: Json, folder: Path) -> Instrument:
    settings = {key: value for key, value in entry.items() if key not in HABITS}
    driver, description = _find_driver(settings.pop("driver"), folder)
    serial_number = settings.pop("serial_number", None)
    safe = settings.pop("safe", None) or (description and description.safe) or ()
    if description and (habits := {key: entry[key] for key in HABITS if key in entry}):
        description = with_habits(description, habits)
    usual: Json = {"baud": _ADAPTER_BAUD} if "adapter" in entry else {}
    if description and "adapter" not in entry:
        usual |= description.line
    return Instrument(
        Connection(name, **usual | settings), driver, description, serial_number, safe
    )


def build_instruments(entries: Json, folder: Path, mistakes: Mistakes) -> dict[str, Instrument]:
    found: dict[str, Instrument] = {}
    first_at: dict[str, Instrument] = {}
    places: dict[tuple[str, int | None], str] = {}
    for name, entry in entries.items():
        where = ("instruments", name)
        if not complete(entry):
            continue
        try:
            instrument = found[name] = _instrument(name, entry, folder)
        except InputError as error:
            mistakes.add((*where, "driver"), str(error))
            continue
        _check_keys(instrument, entry, where, mistakes)
        connection = instrument.connection
        address, place = canonical(connection.address), _place(instrument)
        first = first_at.setdefault(address, instrument)
        if first is not instrument and (
            place is None
            or (address, None) in places
            or (address, place) in places
            or first.connection.adapter != connection.adapter
            or (first.driver != instrument.driver and not connection.adapter)
        ):
            mistakes.add(
                (*where, "address"),
                f'"{places.get((address, place), first.connection.name)}" has this address too. Only Modbus units, SIM900 ports and the GPIB addresses of an adapter share one.',
            )
        for key in LINE:
            if getattr(first.connection, key) != getattr(connection, key):
                differs = f'differs from that of "{first.connection.name}", on the same line.'
                if key == "baud":
                    mistakes.add((*where, key), differs)
                elif key in entry:
                    mistakes.add_idle((*where, key), differs)
        places.setdefault((address, place), name)
    return found
