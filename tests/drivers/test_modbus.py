import asyncio
import contextlib
import socket
import threading

import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.datastore import ModbusDeviceContext, ModbusSequentialDataBlock, ModbusServerContext
from pymodbus.server import ModbusTcpServer

from drivers.modbus import Modbus
from drivers.roles import Binding, Channel, Connection, Register
from drivers.transport import Line, transport_for


@pytest.fixture
def pymodbus_server():
    """Our driver, and pymodbus's client, both connected to pymodbus's server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        tables = {name: ModbusSequentialDataBlock(1, [0] * 64) for name in ("co", "hr", "ir", "di")}
        server = ModbusTcpServer(
            ModbusServerContext(ModbusDeviceContext(**tables)), address=("127.0.0.1", port)
        )
        await server.serve_forever(background=True)
        return server

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
        connection = Connection("module", f"socket://127.0.0.1:{port}")
        ours = Modbus(connection, Line(transport_for(connection)), tcp=True)
        with ModbusTcpClient("127.0.0.1", port=port) as theirs, contextlib.closing(ours):
            yield ours, theirs
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("kind", ["uint16", "int16", "uint32", "int32", "float32"])
def test_registers_agree_with_pymodbus(pymodbus_server, kind, order):
    ours, theirs = pymodbus_server
    register = Register(4, kind, order, scale=0.001)
    source, meter = (
        ours.bind(Binding(role, range=(-5, 5), register=register)) for role in ("source", "meter")
    )
    ours.identify()
    volts = 1.234 if kind.startswith("u") else -1.234
    source.drive(volts, limit_amps=0.01)
    words = theirs.read_holding_registers(4, count=1 + kind.endswith("32")).registers
    count = theirs.convert_from_registers(words, theirs.DATATYPE[kind.upper()], word_order=order)
    assert count == pytest.approx(volts * 1000)
    assert meter.read() == pytest.approx(volts)


def test_coils_agree_with_pymodbus(pymodbus_server):
    ours, theirs = pymodbus_server
    channels = tuple(Channel(n) for n in range(8))
    switch = ours.bind(Binding("switch", relays=channels))
    ours.identify()
    switch.close_relays([channels[1], channels[2], channels[6]])
    switch.open_relays([channels[2]])
    assert [n for n, bit in enumerate(theirs.read_coils(0, count=8).bits) if bit] == [1, 6]


def test_lines_agree_with_pymodbus(pymodbus_server):
    ours, theirs = pymodbus_server
    output, given = (ours.bind(Binding("line", 3, direction=way)) for way in ("out", "in"))
    ours.identify()
    output.set_level(True)
    assert theirs.read_coils(2, count=3).bits[:3] == [False, True, False]
    assert given.level() is theirs.read_discrete_inputs(3).bits[0] is False
