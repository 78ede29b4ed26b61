import contextlib
import io
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest

from tests.racks import ROOT

EXAMPLE = ROOT / "examples/device"
RACK = (EXAMPLE / "rack.yaml").read_text()


def _here(options, folder):
    """In this process, which has the rack planned already."""
    out = io.StringIO()
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(out):
        patch.chdir(folder)
        patch.setattr(sys, "dont_write_bytecode", True)
        # A test in there may set the clock.
        patch.setattr(time, "time", time.time)
        patch.setattr(sys, "path", list(sys.path))
        try:
            code = pytest.main(
                [*options, "--capture=no", "-p", "no:faulthandler", "-p", "no:unraisableexception"]
            )
        finally:
            sys.modules.pop("test_it", None)
    return subprocess.CompletedProcess(options, int(code), out.getvalue())


@pytest.fixture
def run(tmp_path):
    """Run pytest in a project of its own. Gives the exit code, each test's outcome, the output and the XML."""

    def go(*options, rack=RACK, tests=None, input=None):
        if rack:
            (tmp_path / "rack.yaml").write_text(rack)
        (tmp_path / "test_it.py").write_text(tests or (EXAMPLE / "test_amplifier.py").read_text())
        options = ["--junitxml=out.xml", "--rack=rack.yaml", "--rack-seed=1", *options]
        if input or any(option.startswith("-n") for option in options):
            command = [sys.executable, "-m", "pytest", *options]
            done = subprocess.run(
                command, cwd=tmp_path, capture_output=True, text=True, input=input
            )
        else:
            done = _here(options, tmp_path)
        xml = ElementTree.parse(tmp_path / "out.xml")
        outcomes = [
            next((c.tag for c in case if c.tag != "properties"), "passed")
            for case in xml.iter("testcase")
        ]
        return done.returncode, outcomes, done.stdout, xml

    return go
