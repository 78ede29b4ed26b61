"""An instrument in real time on a loopback port or a pseudo-terminal. It shares no code with `sim/`."""

import contextlib
import os
import select
import socket
import threading
import time
import tty


class Mock:
    """`answer(command)` gives the bytes to send back, or None. `heard` has each command with its time."""

    def __init__(self, answer, ending=b"\n"):
        self.answer, self.ending, self.heard = answer, ending, []
        self._buffer = b""

    @property
    def commands(self):
        return [command for _, command in self.heard]

    def _take(self, data, send):
        *whole, self._buffer = (
            (self._buffer + data).split(self.ending) if self.ending else (data, b"")
        )
        for command in (line.decode("latin-1") for line in whole):
            self.heard.append((time.monotonic(), command))
            if reply := self.answer(command):
                with contextlib.suppress(OSError):
                    send(reply)

    @contextlib.contextmanager
    def _running(self, poll):
        stop = threading.Event()

        def loop():
            while not stop.is_set():
                poll()

        thread = threading.Thread(target=loop)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    @contextlib.contextmanager
    def terminal(self):
        master, slave = os.openpty()
        tty.setraw(slave)

        def poll():
            if select.select([master], [], [], 0.01)[0]:
                self._take(os.read(master, 4096), lambda reply: os.write(master, reply))

        try:
            with self._running(poll):
                yield os.ttyname(slave)
        finally:
            os.close(master)
            os.close(slave)

    @contextlib.contextmanager
    def port(self):
        clients = []

        def poll():
            for ready in select.select([listener, *clients], [], [], 0.01)[0]:
                data = b""
                if ready is listener:
                    clients.append(listener.accept()[0])
                    continue
                with contextlib.suppress(OSError):
                    data = ready.recv(4096)
                if data:
                    self._take(data, ready.sendall)
                else:
                    clients.remove(ready)
                    ready.close()

        with socket.create_server(("127.0.0.1", 0)) as listener, self._running(poll):
            yield f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        for client in clients:
            client.close()


def scpi(identity="ACME,DM1,7,1.0", **others):
    """A plain instrument. `others` are further questions with their replies."""
    table = {"*IDN?": identity, "*OPC?": "1", "SYST:ERR?": '+0,"No error"', "*ESR?": "0"}
    table |= {"READ?": "+1.50000E+00"} | others
    return lambda command: (
        f"{reply}\n".encode("latin-1") if (reply := table.get(command.strip())) else None
    )


METER = 'format: 1\nidentity: "^ACME, *DM1"\nmeter: {setup: ["RANGE {range}"], read: "READ?"}\n'
SOURCE = """
format: 1
identity: "^ACME"
source: {level: "VOLT {volts}", limit: "CURR {amps}", on: OUT 1, off: OUT 0}
"""


def one_element(write, address, description=METER, keys="", element="", timeout=0.4):
    """A rack file with one instrument, wired straight to the terminal `dut`."""
    write("acme.yaml", description)
    kind = "source" if "source:" in description else "meter"
    return write(
        "rack.yaml",
        f"""
format: 1
name: one
instruments:
  box: {{driver: acme.yaml, address: "{address}", timeout: {timeout}, {keys}}}
elements:
  box: {{kind: {kind}, instrument: box, net: dut, range: [-10 V, 10 V], tolerance: {{gain: 1 %, offset: 5 mV}}, {element}}}
terminals:
  dut: {{range: [-10 V, 10 V], current_limit: 3 A}}
""",
    )
