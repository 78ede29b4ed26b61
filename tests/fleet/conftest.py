import json

import pytest

from tests.racks import FLOOR

LIMITED = FLOOR.read_text().replace("read: voltage}", "read: voltage, high: 0.65 V}")


@pytest.fixture
def rack_file(write):
    """The example's rack, under a name. It rejects a diode above 0.65 V."""

    def make(name, text=LIMITED):
        return write(
            f"{len(name)}{name.encode().hex()[:40]}.yaml",
            text.replace("name: floor", f"name: {json.dumps(name)}"),
        )

    return make


@pytest.fixture
def ask(cli):
    def answer(*arguments):
        code, out, error = cli("fleet", *arguments, "--json")
        assert code == 0, error
        return json.loads(out)

    return answer
