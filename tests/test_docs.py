"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import station
from station.cli.parser import build_parser
from tests.racks import ROOT

PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(name):
    return PAGES[name].read_text("utf-8")


def blocks(name):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE)


def shown_after(name, body):
    """The pieces of output that the page shows right under an example, between lines of `...`."""
    found = re.search(
        re.escape(body) + r"```\n\n```text\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE
    )
    return [" ".join(piece.split()) for piece in found[1].split("...\n")] if found else []


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name)])
def test_the_examples_run(name, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for kind, body in blocks(name):
        if file := re.match(r"# (\S+\.\w+)\n", body):
            (tmp_path / file[1]).write_text(body, "utf-8")
            continue
        for command in body.splitlines() if kind == "sh" else [body]:
            done = subprocess.run(
                ["sh" if kind == "sh" else sys.executable, "-c", command],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == int(command.partition("# exit ")[2] or 0), (
                done.stdout + done.stderr
            )
            assert "Traceback" not in done.stderr
        for piece in shown_after(name, body):
            assert piece in " ".join(done.stdout.split()) + " ".join(done.stderr.split())


@pytest.mark.parametrize("name", PAGES)
def test_the_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(name)):
        target = PAGES[name].parent / file
        assert target.is_file()
        page = target.read_text("utf-8").lower() if anchor else ""
        headings = re.findall(r"^#+ (.*)", page, re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings
        ]


def test_every_public_name_loads_and_is_in_the_manual():
    for name in station.__all__:
        assert callable(getattr(station, name))
        assert re.search(rf"`{name}\b", text("api.md"))


def test_every_option_is_in_the_manual():
    parsers = [build_parser()]
    for parser in parsers:
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                parsers += action.choices.values()
            elif action.option_strings and action.dest != "version":
                assert max(action.option_strings, key=len) in text("commands.md")


def test_no_help_loads_anything_heavy():
    script = """
import sys
from station.cli.parser import build_parser
build_parser()
print(*{"numpy", "yaml", "flask", "psycopg", "sqlite3", "dataclasses", "contours", "drivers"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("fle", "fleet"),
        ("fleet tr", "trace"),
        ("selftest --term", "--terminals-open"),
        ("recall --disposition sc", "scrapped"),
        ("check examples/flo", "examples/floor.yaml"),
    ],
)
def test_bash_completes(typed, offered, cli):
    words = ["station", *typed.split()]
    ask = f"COMP_WORDS=({' '.join(words)}); COMP_CWORD={len(words) - 1}; _shtab_station; echo $COMPREPLY"
    done = subprocess.run(
        ["bash"],
        input=f"{cli('completion', 'bash')[1]}\n{ask}",
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == offered
