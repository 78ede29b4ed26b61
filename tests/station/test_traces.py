import json

import pytest

from tests.racks import DEMO


@pytest.fixture
def traced(cli, tmp_path):
    path = tmp_path / "cycle.trace"
    fault = ("--sim", "--seed", 1, "--fault", "mx.r1c6=leak:1Mohm")
    return path, json.loads(cli("selftest", DEMO, *fault, "--trace", path, "--json")[1])


def test_the_steps_alone_give_the_same_verdict(cli, traced):
    path, first = traced
    path.write_text(
        "".join(line for line in path.read_text().splitlines(True) if '"action"' not in line)
    )
    code, out, _ = cli("selftest", DEMO, "--replay", path, "--json")
    assert code == 1
    assert {k: v for k, v in json.loads(out).items() if first[k] != v} == {}


def test_steps_that_this_engine_would_not_have_chosen_are_judged_too(cli, traced):
    path, first = traced
    lines = path.read_text().splitlines(True)
    steps = [line for line in lines if line.startswith('{"step"')]
    path.write_text(
        "".join([line for line in lines if line not in steps and '"end"' not in line] + steps[::-1])
        + '{"end": 1}\n'
    )
    again = json.loads(cli("selftest", DEMO, "--replay", path, "--json")[1])
    assert again["faults"] == first["faults"] == ["mx.r1c6"]
    assert [s["contour"] for s in again["steps"]] == [s["contour"] for s in first["steps"][::-1]]


def test_a_trace_that_was_cut_short_gives_no_verdict_and_shows_its_exchanges(cli, traced):
    path, _ = traced
    path.write_text(path.read_text()[: path.stat().st_size // 2])
    code, _, error = cli("selftest", DEMO, "--replay", path)
    assert (code, "did not run to its end" in error, "*IDN?" in error) == (4, True, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"source": "', '"source": "no ', 'no source "no '),
        ('"levels": [', '"levels": [7, ', "not a step"),
        ('"format": 4', '"format": 5', "format 5"),
    ],
)
def test_a_trace_that_does_not_fit_is_refused_with_its_cause(cli, traced, old, new, cause):
    path, _ = traced
    path.write_text(path.read_text().replace(old, new))
    code, _, error = cli("selftest", DEMO, "--replay", path)
    assert (code, str(path) in error, cause in error) == (2, True, True)
