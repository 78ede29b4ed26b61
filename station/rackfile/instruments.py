"""The rack file's `instruments`: each driver found, and each address checked."""

from __future__ import annotations

import os
import re
from pathlib import Path

from drivers.description import Description
from drivers.roles import Connection
from station.errors import InputError, did_you_mean
from station.files.shapes import Json, Mistakes, complete
from station.rackfile.descriptions import load_description, shipped, shipped_names
from station.rackfile.model import Instrument

MODBUS = ("modbus.rtu", "modbus.tcp")
ENTRY_POINT_GROUP = "ask_station.drivers"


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


def build_instruments(entries: Json, folder: Path, mistakes: Mistakes) -> dict[str, Instrument]:
    found: dict[str, Instrument] = {}
    first_at: dict[str, Instrument] = {}
    places: dict[tuple[str, int | None], str] = {}
    for name, entry in entries.items():
        where = ("instruments", name)
        if not complete(entry):
            continue
        settings = dict(entry)
        try:
            driver, description = _find_driver(settings.pop("driver"), folder)
        except InputError as error:
            mistakes.add((*where, "driver"), str(error))
            continue
        serial_number = settings.pop("serial_number", None)
        instrument = found[name] = Instrument(
            Connection(name, **settings), driver, description, serial_number
        )
        connection = instrument.connection
        if problem := _address_mistake(connection.address):
            mistakes.add((*where, "address"), problem)
        if connection.stop_bits not in (1, 1.5, 2):
            mistakes.add((*where, "stop_bits"), "must be 1, 1.5 or 2.")
        if connection.port is not None and not driver.startswith("srs."):
            mistakes.add(
                (*where, "port"),
                "is the slot of a SIM900 mainframe. A network port belongs in the address.",
            )
        if instrument.is_modbus and serial_number:
            mistakes.add((*where, "serial_number"), "a Modbus module does not report one.")
        address, place = (
            canonical(connection.address),
            connection.unit if instrument.is_modbus else connection.port,
        )
        first = first_at.setdefault(address, instrument)
        if first is not instrument and (
            place is None
            or (address, None) in places
            or (address, place) in places
            or first.driver != driver
        ):
            mistakes.add(
                (*where, "address"),
                f'"{places.get((address, place), first.connection.name)}" has this address too. Only Modbus units and SIM900 ports share one.',
            )
        elif first.connection.baud != connection.baud:
            mistakes.add(
                (*where, "baud"),
                f'differs from that of "{first.connection.name}", on the same line.',
            )
        places.setdefault((address, place), name)
    return found
