"""The pages in a real browser. A scanner is a keyboard that ends with Enter."""

import json
import re
import time
from html.parser import HTMLParser

import pytest
from playwright.sync_api import expect

from station.pages.symbols import Symbols, contact
from station.pages.wiring import draw
from station.rackfile.load import load_rack
from tests.racks import FLOOR, REFERENCED, ROOT, STATION, large_rack, started, worked
from tests.services import kept, service

LIMITED = FLOOR.read_text().replace("read: voltage}", "read: voltage, high: 1 V}")
RACKS = [
    *(ROOT / "benchmarks/racks").glob("*.yaml"),
    *(ROOT / "station/data/starters").glob("*.yaml"),
]
RACKS += [ROOT / "examples/board/rack.yaml", ROOT / "tests/formats/three-contours.yaml"]


def scan(page, text):
    page.keyboard.type(f"{text}\n")


def test_an_operator_goes_from_a_fault_to_the_closed_recall_by_keyboard_and_scanner(
    page, write, cli
):
    worked(rack := write("rack.yaml", LIMITED), "D-1", "<img src=x>", lot="7")
    with service(
        rack,
        "--sim",
        "--real-time",
        "--seed",
        1,
        "--every",
        "never",
        "--fault",
        "mx.r1c1=stuck-open",
    ) as call:
        page.goto(call.address)
        lead, press = page.locator("#verdict"), page.keyboard.press
        expect(lead).to_contain_text("The rack is healthy")
        while page.evaluate("document.activeElement.id") != "run":
            press("Tab")
        press("Enter")
        expect(page.locator(".element.lit").first).to_be_visible()
        expect(lead).to_contain_text(
            "Screening is locked. Replace relay r1c1 in slot 1, then press Repair."
        )
        expect(page.locator("[data-element='mx.r1c1']")).to_have_class("element faulty")
        expect(page.locator("#next")).to_be_in_viewport(ratio=1)

        # The Enter of a part that is scanned now must not press the button that has the focus.
        page.locator("#next").focus()
        scan(page, "D-3")
        expect(page.locator("#decision")).to_contain_text("D-3: Screening is locked")
        expect(page.locator("dialog[open]")).to_have_count(0)

        expect(page.locator("#parts tbody tr")).to_contain_text(["RECALLED"] * 2)

        press("F2")
        scan(page, "badge-17")
        expect(lead).to_contain_text("Set aside the parts of recall 2, then press Recall.")
        press("F2")
        expect(page.locator("#print")).to_be_focused()
        page.evaluate("() => { window.print = () => (window.printed = true); }")
        press("Enter")
        page.emulate_media(media="print")
        sheet = page.locator("body").inner_text()
        page.emulate_media(media="screen")
        assert page.evaluate("window.printed")
        assert re.search(
            r"Recall 2 on floor.*2 parts.*D-1.*<img src=x>.*Disposition", sheet, re.DOTALL
        )
        assert ("History" in sheet, page.locator("img").count()) == (False, 0)

        for name in ("D-1", "<img src=x>"):
            scan(page, name)
            expect(page.locator("#decision")).to_contain_text(f"ACCEPT{name}")
        press("F2")
        expect(page.locator("#print")).to_be_focused()
        for key in ("Tab", "Enter", "ArrowDown"):
            press(key)
        # Its first letter must not choose "Accepted" from the list.
        scan(page, "A17")
        expect(lead).to_contain_text("The rack is healthy. Load a part, and scan its id.")
    found = json.loads(cli("history", rack, "--sim", "--json")[1])
    assert [(r["open"], r["disposition"], r["operator"]) for r in found["recalls"]] == [
        (False, "retested", "A17")
    ]
    assert [(r["element"], r["operator"]) for r in found["repairs"]] == [("mx.r1c1", "badge-17")]


def test_an_operator_screens_by_limits_until_the_lot_is_decided(page, write):
    with service(write("rack.yaml", LIMITED), "--sim", "--seed", 1, "--aql", 6.5) as call:
        page.goto(call.address)
        expect(page.locator("#verdict")).to_contain_text("healthy")
        for key in ("F2", "Tab"):
            page.keyboard.press(key)
        scan(page, "7")
        expect(page.locator("#plan")).to_contain_text("size of the lot")
        page.get_by_label("Lot size").focus()
        scan(page, "8")
        for name, text in (("A", "draw 2 more"), ("B", "draw 1 more")):
            expect(page.locator("#plan")).to_contain_text(text)
            scan(page, name)
        expect(page.locator("#plan")).to_contain_text("Accept the lot")
        expect(page.locator("#decision")).to_contain_text("ACCEPTB")
        page.keyboard.press("Tab")
        scan(page, "C")
        expect(page.locator("#decision")).to_contain_text("Lot: CNo part was screened")
        assert [call(f"api/lot?name=7&size={size}")[0] for size in (8, "x")] == [200, 400]


def test_a_token_is_scanned_and_scans_do_not_queue_up_for_one_fixture(page, write):
    worked(rack := write("rack.yaml", LIMITED))
    token = "a-token-of-some-length"
    with service(
        rack, "--sim", "--real-time", "--seed", 1, "--every", "never", STATION_TOKEN=token
    ) as call:
        page.goto(call.address)
        for typed, text in (
            ("", "Give the token"),
            ("wrong", "not the right one"),
            (token, "healthy"),
        ):
            if typed:
                scan(page, typed)
            expect(page.locator("#verdict")).to_contain_text(text)
        page.locator("#run").press("Enter")
        expect(page.locator("#verdict")).to_contain_text("Testing")
        scan(page, "first")
        scan(page, "second")
        expect(page.locator("#decision")).to_contain_text("Two parts were scanned")
        scan(page, "again")
        expect(page.locator("#decision")).to_contain_text("ACCEPTagain")
        assert [
            part["id"] for part in call("api/parts", Authorization=f"Bearer {token}")[1]["parts"]
        ] == ["again"]


def test_a_rack_of_2016_relays_is_not_cut_off_and_each_card_opens(page, tmp_path):
    with service(large_rack(tmp_path / "large.yaml", 63), "--sim", "--every", "never") as call:
        page.goto(call.address)
        expect(page.locator("#drawing .cell")).to_have_count(2016)
        assert page.evaluate(
            "[drawing.scrollWidth - drawing.clientWidth, drawing.scrollHeight - drawing.clientHeight]"
        ) == [0, 0]
        page.get_by_role("button", name="slot 4 of switch").press("Enter")
        expect(page.locator("#drawing circle.contact")).to_have_count(512)
        assert page.evaluate("drawing.scrollWidth - drawing.clientWidth") == 0


def test_the_floors_page_shows_its_racks_and_traces_a_scanned_part(page, write):
    worked(
        write("a.yaml", LIMITED.replace("name: floor", "name: <b>a")),
        "P-1",
        lot="7",
        then="mx.r1c1=stuck-open",
    )
    worked(write("b.yaml", LIMITED), "P-1", lot="7")
    with started(*STATION, "fleet", "serve", "--port", 0) as process:
        page.goto(re.search(r"http://\S+/", process.stdout.readline())[0])
        expect(page.locator("#verdict")).to_contain_text(
            "1 of 2 racks needs someone. 1 locked out, 1 open recall."
        )
        expect(page.locator("#racks li")).to_contain_text(
            ["<b>a (simulated)✕ Locked out", "floor (simulated)✓ Healthy"]
        )
        expect(page.locator("#lots tbody tr")).to_contain_text(["100.0%"] * 2)
        expect(page.locator("#relays")).to_contain_text("mx.r1c1")
        scan(page, "p-1")
        expect(page.locator("#trace")).to_contain_text("Hold it: recall 2 is open")
        with page.expect_download() as download:
            page.get_by_role("button", name="as CSV").click()
        assert "P-1" in download.value.path().read_text()
        process.terminate()
        assert process.wait() == 143
        expect(page.locator("#verdict")).to_contain_text("cannot be read")


class Drawn(HTMLParser):
    def __init__(self, figures):
        super().__init__()
        self.tags = []
        self.feed("".join(figure.html for figure in figures))

    def handle_starttag(self, tag, attributes):
        self.tags.append(dict(attributes))

    def having(self, key):
        return {one[key] for one in self.tags if key in one}


@pytest.mark.parametrize("path", RACKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_element_is_drawn_with_its_nets(path):
    wiring = load_rack(path).wiring
    drawn = Drawn(draw(wiring, Symbols()).figures)
    assert drawn.having("data-element") == {element.name for element in wiring.elements}
    high = {net for e in wiring.elements for net in e.nets} - wiring.low_nets - {wiring.ground}
    assert high <= drawn.having("data-net")


def test_a_contact_gets_the_colour_of_its_share_of_the_limit():
    shades = [contact(ohms, 2.0)["shade"] for ohms in (-0.01, 0.4, 0.6, 1.2, 2.0, 2.1)]
    assert shades == [0, 0, 1, 2, 3, 4]
    with kept(REFERENCED) as (keeper, client):
        measured = {one.element: one.resistance for one in keeper.selftest(full=True).contacts}
        keeper.repair("mx.r1c1", "", "")
        found = client.get("/api/page/contacts").json["contacts"]
    assert {name: one["resistance"] for name, one in found.items()} == {
        k: v for k, v in measured.items() if k != "mx.r1c1"
    }


@pytest.mark.parametrize(
    ("cause", "level", "action", "words"),
    [
        ("untested", "locked", "selftest", "Press Self-test."),
        ("expired", "locked", "selftest", "one is valid for 8"),
        ("dac=gain:+1%", "attention", "repair", "Have source dac recalibrated"),
        ("smu=gain:+2%", "locked", "repair", "Have source smu recalibrated"),
        ("terminal", "locked", "repair", "take the part out, then press Repair"),
        ("unscreened", "attention", "selftest", "take the part out, then press Self-test"),
        ("lent", "locked", None, "Wait until"),
        ("offline", "locked", None, "dmm2"),
        ("edited", "locked", None, "restart the service"),
    ],
)
def test_the_next_action_fits_the_state_and_locked_means_refused(
    cause, level, action, words, write, monkeypatch
):
    with kept(path := write("rack.yaml", LIMITED), find_all=cause != "terminal") as (
        keeper,
        client,
    ):
        if fault := {
            "terminal": "mx.r2c5=stuck-closed",
            "unscreened": "mx.r1c5=stuck-open",
            "offline": "dmm2=link:silent",
        }.get(cause, cause * ("=" in cause)):
            keeper.session.simulation.inject(fault)
        if cause != "untested":
            keeper.selftest(terminals_open=cause == "terminal")
        for name in "ABC" * (cause == "unscreened"):
            keeper.screen(name, "", "")
        if cause == "lent":
            keeper.lend(60)
        keeper.refresh(**{"state": "idle"} if cause not in ("lent", "offline") else {})
        now = time.time()
        monkeypatch.setattr(time, "time", lambda: now + 9 * 3600 * (cause == "expired"))
        path.write_text(LIMITED.replace("1 mA", "2 mA") if cause == "edited" else LIMITED)
        status = client.get("/api/status").json
    found = status["next"]
    assert (found["level"], found["action"], bool(status["locked_out"])) == (
        level,
        action,
        level == "locked",
    )
    assert words in f"{found['instruction']} {found['why']}"


def test_the_status_of_a_faulty_rack_costs_no_more_with_more_cycles():
    with kept(FLOOR) as (keeper, _):
        keeper.session.simulation.inject("mx.r1c1=stuck-open")
        keeper.selftest()
        costs = []
        for _ in range(2):
            with keeper.logbook.db.writing() as sql:
                sql.executemany(
                    "INSERT INTO cycles SELECT NULL, time, kind, 'healthy', 1, '[]', 0, 0, '', 0, '' FROM cycles WHERE id = 1",
                    [()] * 5000,
                )
                sql.execute(
                    "INSERT INTO details SELECT (SELECT max(id) FROM cycles), instruments, result FROM details WHERE cycle = 1"
                )
            steps = []
            sql.set_progress_handler(lambda steps=steps: steps.append(1), 100)
            keeper.refresh()
            costs.append(len(steps))
    assert 0 < costs[1] < 1.2 * costs[0]
