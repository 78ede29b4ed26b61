"""The board example under pytest: blame for each function, and the record of each unit."""

import json
import re
import subprocess
import sys

import pytest

from tests.racks import BOARD, watched

SUITE = (BOARD.parent / "test_board.py").read_text()


@pytest.fixture
def board(run):
    def go(*options, tests=SUITE, **more):
        usual = "--rack-sim", "--rack-selftest=never"
        return run(*usual, *options, rack=BOARD.read_text(), tests=tests, **more)

    return go


@pytest.fixture
def history(cli, tmp_path):
    return lambda *more: json.loads(
        cli("history", tmp_path / "rack.yaml", "--sim", "--json", *more)[1]
    )


def test_each_device_fault_is_seen_by_its_test():
    """Without the plugin, whose diagnosis of each would take long."""
    suite = {}
    exec(SUITE, suite)
    for fault, name in {
        "idle_current=40mA": "idle_current",
        "regulator.volts=3.1V": "rail",
        "regulator.resistance=2ohm": "load_regulation",
        "ready.after=1.5s": "start_up_time",
        "amplifier.gain=4.5": "gain",
        "amplifier.bandwidth=10kHz": "bandwidth",
        "pull_up.resistance=10kohm": "pull_up",
        "loop.span=14mA": "loop_current",
    }.items():
        test = suite[f"test_{name}"]
        with watched(BOARD, f"board.{fault}") as (rack, _):
            supply = rack.apply(5.0, to="vcc", limit=0.15)
            rack.wait(0.1)
            with pytest.raises(AssertionError, match="and must be"):
                test(*(rack, supply)[: test.__code__.co_argcount])


@pytest.mark.parametrize(
    ("fault", "test", "outcome", "says"),
    [
        ("board.clock.hertz=30kHz", "test_clock", "failure", "The rack is good"),
        ("dmm1=resistance:+20%", "pull_up", "error", "RACK ERROR in test_pull_up"),
        ("mx.r2c8=resistance:15ohm", "loaded", "error", "Either mx.r2c8 is stuck open or worn"),
        ("fx.r2c3=leak:10kohm", "loop_current", "error", "INCONCLUSIVE: .*Look first at .*fx.r2c3"),
        ("reset=open", "stops", "error", "FAULT: reset is set low"),
        ("ready=open", "after_reset", "error", "FAULT: ready reads high"),
        ("ready=bridged:reset", "after_reset", "failure", "UNVERIFIED: .*bridged"),
    ],
)
def test_the_blame_goes_where_the_rack_can_tell(board, fault, test, outcome, says):
    _, outcomes, out, _ = board(f"--rack-fault={fault}", "-k", test)
    assert (outcomes, "ERROR at setup" in out) == ([outcome], False)
    assert re.search(says, out), out


GLITCH = """
from station import Value
from station.runtime.measurements import voltages

def test_ready(rack, monkeypatch):
    def once(*arguments):
        monkeypatch.undo()
        reading = voltages.read(*arguments)
        return Value(3.3, "V", reading.uncertainty, reading.elements)

    is_ready = rack.line("ready").get()
    monkeypatch.setattr(voltages, "read", once)
    assert is_ready
"""


def test_one_wild_reading_of_its_net_does_not_blame_a_line(board):
    _, outcomes, out, _ = board(tests=GLITCH)
    assert outcomes == ["failure"]
    assert "The rack is unverified: ready was never seen high" in out


UNBROKEN = """
import pytest

@pytest.fixture(scope="module", autouse=True)
def supply(rack):
    circuit = rack._session.simulation.circuit
    rack.apply(5.0, to="vcc", limit=0.15, interruptible=False)
    rack.wait(0.1)
    levels = set()
    circuit.observers.append(lambda _: levels.add(circuit.outputs["smu"].volts))
    yield
    assert levels == {5.0}

def test_rail(rack):
    rack.check(rack.read("v33"), 3.2, 3.4)

def test_current(rack):
    rack.check(rack.read("vcc", "current"), 0.012, 0.018)
"""


@pytest.mark.parametrize(
    ("fault", "workers", "outcome", "verdict"),
    [
        ("dmm1=gain:+10%", 0, "error", "error"),
        ("mx.r2c8=stuck-open", 1, "error", "error"),
        ("board.regulator.volts=3", 0, "failure", "fail"),
    ],
)
def test_blame_waits_for_a_supply_that_may_not_be_interrupted(
    board, history, fault, workers, outcome, verdict
):
    options = f"--rack-fault={fault}", "--rack-unit=A", *["-n1"] * workers
    _, outcomes, out, xml = board(*options, tests=UNBROKEN)
    assert (outcomes, history()["units"][0]["verdict"]) == ([outcome, "passed"], verdict)
    assert ("1 error" in out, "1 failed" in out) == (outcome == "error", outcome != "error")
    assert xml.find("testsuite").get("errors") == str(int(outcome == "error"))


TWO = """
def test_rail(rack):
    rack.apply(5.0, to="vcc", limit=0.15)
    rack.check(rack.read("v33", settled=1e-3), 3.2, 3.4, name="<rail>")

def test_firmware():
    assert "1.2" > "1.1"
"""


def test_units_have_verdicts_retests_a_yield_a_page_and_a_recall(board, history, cli, tmp_path):
    board("--rack-unit=-", tests=TWO, input="\x02A-1\r\n")
    board("--rack-unit=B", "--rack-fault=board.regulator.volts=3", tests=TWO)
    out = board("--rack-unit=B", "-k", "firmware", tests=TWO)[2]
    assert "UNIT B: INCOMPLETE. What ran passed, but test_rail did not pass earlier" in out
    board("--rack-unit=B", "--rack-report=out/<B>.html", tests=TWO)
    page = (tmp_path / "out/<B>.html").read_text("utf-8")
    assert (
        "&lt;rail&gt;" in page,
        "It failed test_rail" in page,
        re.search("src=|href=", page),
    ) == (True, True, None)
    board("--rack-unit=C", "--rack-fault=dmm1=gain:+10%", tests=TWO)
    found = history()
    assert [(u["serial"], u["verdict"], u["retests"], u["first_pass"]) for u in found["units"]] == [
        ("C", "error", 0, None),
        ("B", "pass", 2, False),
        ("A-1", "pass", 0, True),
    ]
    assert (found["first_pass_yield"], found["yield"]) == (0.5, 1)
    assert found["failing_checks"] == [
        {"test": "test_it.py::test_rail", "check": "<rail>", "units": 1}
    ]
    # The diagnosis of B's failure cleared the meter, and with it all that came before.
    assert [(one["id"], one["kind"]) for one in found["recall"]] == [("B", "unit")]
    check = found["units"][2]["runs"][0]["tests"][0]["checks"][0]
    assert (check["low"], check["value"]) == (3.2, pytest.approx(3.3, abs=0.01))
    assert (
        "First-pass yield: 50.0% (1 of 2 units)"
        in cli("history", tmp_path / "rack.yaml", "--sim", "--show", "units")[1]
    )


def test_a_run_that_is_killed_leaves_its_unit_incomplete(history, tmp_path):
    (tmp_path / "rack.yaml").write_text(BOARD.read_text())
    (tmp_path / "test_it.py").write_text("import os\ndef test_a(): pass\ndef test_b(): os._exit(9)")
    options = "--rack=rack.yaml", "--rack-sim", "--rack-selftest=never", "--rack-unit=K"
    subprocess.run([sys.executable, "-m", "pytest", *options], cwd=tmp_path, capture_output=True)
    assert [(one["serial"], one["verdict"]) for one in history()["units"]] == [("K", "incomplete")]


def test_a_unit_passes_only_by_running_all_that_it_has_not_passed(board, history):
    tests = "import pytest\ndef test_a():\n    {}\ndef test_b(): pass\n"

    def verdict(body, *options):
        return re.search(
            r"UNIT N: (\w+)|$", board("--rack-unit=N", *options, tests=tests.format(body))[2]
        )[1]

    assert (verdict("pass", "--setup-only"), verdict("pass", "-k", "test_b")) == (
        None,
        "INCOMPLETE",
    )
    assert verdict("assert False") == "FAIL"
    assert verdict("pass", "test_it.py::test_b") == verdict("pytest.skip()") == "INCOMPLETE"
    assert verdict("pass", "-k", "test_a") == "PASS"
    assert verdict("assert False") == "FAIL"
    tests = tests.replace("test_a", "test_renamed")
    assert (verdict("pass"), history()["first_pass_yield"]) == ("PASS", 0)


SUBTESTS = """
def test_rail(rack, subtests):
    rack.apply(5.0, to="vcc", limit=0.15)
    for low in (4.0, 3.2):
        with subtests.test(low=low):
            rack.check(rack.read("v33", settled=1e-3), low, 4.1)
"""


def test_a_check_that_fails_in_a_subtest_fails_the_unit(board, history):
    code, _, out, _ = board("--rack-unit=U1", tests=SUBTESTS)
    assert (code, "UNIT U1: FAIL" in out) == (1, True)
    assert [unit["verdict"] for unit in history()["units"]] == ["fail"]
