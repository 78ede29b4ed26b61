"""Serve a simulated rack to other processes, and write the rack file that reaches it."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path

import yaml

from sim.server import Server
from sim.wire import Wire
from station.errors import InputError, StationError
from station.files.text import replacing
from station.files.tree import Node, read_tree
from station.rackfile.model import RackFile
from station.simulation.rack import Simulation


def attach(simulation: Simulation, server: Server) -> dict[str, str]:
    """Give each wire a port or a pseudo-terminal. Gives the new address of each instrument."""
    served: dict[Wire, str] = {}
    for name, wire in simulation.wires.items():
        mount, connection = (
            simulation.instruments[name].mount,
            simulation.rack.instruments[name].connection,
        )
        # A busy computer reads two writes as one, which would look like too short a gap.
        mount.habits = replace(mount.habits, gap=0.0)
        mount.gpib, wire.messages = bool(connection.adapter), False
        if wire in served:
            continue
        if wire.baud is None and "::" in connection.address:
            served[wire] = f"TCPIP::127.0.0.1::{server.add_socket(wire)}::SOCKET"
        elif wire.baud and hasattr(os, "openpty"):
            served[wire] = server.add_terminal(wire)
        else:
            served[wire] = f"socket://127.0.0.1:{server.add_socket(wire)}"
    return {name: served[wire] for name, wire in simulation.wires.items()}


def _values(node: Node) -> object:
    if node.is_mapping:
        return {key.text: _values(value) for key, value in node.pairs()}
    if node.children is not None:
        return [_values(child) for child in node.children]
    try:
        # A number stays unquoted only if it would be written back as it was typed.
        number = json.loads(node.text or "")
        return number if type(number) in (int, float) and repr(number) == node.text else node.text
    except (ValueError, RecursionError):
        return node.text


def write_twin(rack: RackFile, addresses: dict[str, str], path: Path) -> None:
    """The same rack file under another name, so that its history is its own."""
    values = _values(read_tree(rack.path))
    if not isinstance(values, dict):
        raise StationError(f"{rack.path} changed while it was being read.")
    values["name"] = f"{rack.name}-sim"
    # Two people's simulators on one computer are two racks, and must not lock each other out.
    folder = hashlib.sha256(os.fsencode(path.resolve().parent)).hexdigest()[:12]
    values["simulation"] = (values.get("simulation") or {}) | {"twin": f"in-{folder}"}
    for name, instrument in rack.instruments.items():
        if instrument.is_python:
            raise InputError(
                f"{name} cannot be served: its driver, {instrument.driver}, has no description. `selftest --sim` has a stand-in for it."
            )
        entry = values["instruments"][name]
        entry["address"] = addresses[name]
        for key in ("visa", "parity", "data_bits", "flow_control"):
            entry.pop(key, None)
        if instrument.driver.lower().endswith((".yaml", ".yml")):
            entry["driver"] = str((rack.path.parent / instrument.driver).resolve())
    with replacing(path, rack.path) as file:
        file.write("# Written by `station sim`. It works only while that process runs.\n")
        yaml.safe_dump(
            values, file, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120
        )
