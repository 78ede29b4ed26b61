"""A command that is silent for long says what it is doing."""

from station import progress
from tests.racks import until


def test_a_silence_is_broken_with_the_present_stage(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 0.0)
    lines = []
    with progress.shown("Starting", lines.append):
        until(lambda: lines)
        progress.doing("Solving")
        until(lambda: lines[-1].startswith("Solving... "))
    assert lines[0].startswith("Starting... ")


def test_a_quick_job_shows_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_SECONDS", 600.0)
    lines = []
    with progress.shown("Starting", lines.append):
        progress.doing("Solving")
    assert lines == []
