"""The service, as a process and in this one."""

import contextlib
import json
import os
import re
import urllib.error
import urllib.request

from station.runtime.rack import prepare
from station.service import keeper as keepers
from station.service.api import build_app
from tests.racks import STATION, started


@contextlib.contextmanager
def service(rack, *options, stderr=None, **environment):
    with started(
        *STATION, "serve", rack, "--port", 0, *options, env=os.environ | environment, stderr=stderr
    ) as process:
        address = re.search(r"http://\S+/", process.stdout.readline())[0]

        def call(path, body=None, **headers):
            data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
            try:
                response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    urllib.request.Request(address + path, data, headers)
                )
            except urllib.error.HTTPError as error:
                response = error
            with response:
                text = response.read().decode()
            return response.status, json.loads(text) if text.startswith("{") else text

        call.address, call.process = address, process
        yield call


@contextlib.contextmanager
def kept(path, every=float("inf"), rule=None, find_all=False, **settings):
    """A service in this process, which moves only when its `turn` is called."""
    keeper = keepers.Keeper(
        prepare(path, True, [], 1), keepers.Settings(every, rule, find_all, **settings), print
    )
    keeper.hold()
    keeper.listening("")
    try:
        yield keeper, build_app(keeper, None, True).test_client()
    finally:
        keeper._rack.close()
