"""An operator's way through the dashboard, from a notification to the cure."""

import subprocess
from urllib.parse import parse_qs

import pytest
from playwright.sync_api import expect

from tests.support import oracle
from tests.support.pages import drawn, traces
from tests.support.processes import Daemon, until
from tests.support.receivers import Hook
from tests.support.scenes import SERVER, capture, flood, office, together

ROWS = together(office(1000), flood(200, 20, 800))
REAL, STORED = (str(oracle.address(a, "ipv4")) for a in (SERVER, oracle.anonymized(SERVER)))


@pytest.fixture(scope="module")
def sensor(tmp_path_factory, key_file):
    folder, flags = (
        tmp_path_factory.mktemp("acting") / "data",
        ("--key-file", key_file, "--arming", "60s"),
    )
    with (
        Hook() as hook,
        Daemon(
            folder, "run", "--pcap", "-", *flags, "--webhook", hook.url, stdin=subprocess.PIPE
        ) as daemon,
    ):
        daemon.process.stdin.write(capture(ROWS))
        daemon.process.stdin.flush()
        daemon.link = until(lambda: hook.taken[1:])[0]["link"]
        yield daemon


@pytest.mark.parametrize("role", ["reader", "operator"])
def test_from_a_notification_to_the_victim_and_the_cure(role, visit, sensor):
    page = drawn(visit(sensor.url, sensor.link.removeprefix(sensor.url), tolerate=["403"]))
    page.get_by_role("button", name="Sign in").click()
    page.get_by_label("Token", exact=True).fill(sensor.bearer(role)["Authorization"].split()[1])
    page.get_by_role("button", name="Connect").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
    page.locator(".sentence").get_by_role("link", name=f"anon:{STORED}").click()
    assert max(traces(page, "Packet rate")[1]["y"]) > 700  # That of the attack, long past.

    def outcome(button, success):
        page.get_by_role("button", name=button, exact=True).click()
        refusal = page.locator("form, #bar").get_by_text("needs the operator token").last
        expect(success if role == "operator" else refusal).to_be_visible()

    outcome("Reveal addresses", page.get_by_role("heading", name=REAL, exact=True))
    assert (REAL in page.content()) == (role == "operator")
    assert REAL not in page.url + page.evaluate("JSON.stringify([sessionStorage, localStorage])")
    page.get_by_label("Comment").fill("a load test")
    outcome("Mute", page.get_by_text("Muted."))
    page.get_by_role("link", name="Focus", exact=True).click()
    drawn(page).get_by_label("Range", exact=True).fill("web")
    page.get_by_label("Its prefixes").fill(f"{REAL}/32")
    outcome("Set", page.get_by_text("Changed."))

    mutes, ranges = sensor.get("/v1/mutes")["mutes"], sensor.get("/v1/ranges", "operator")["ranges"]
    if role == "reader":
        assert (mutes, ranges) == ([], {})
        expect(page.get_by_role("button", name="Use these prefixes")).to_be_hidden()
        return
    assert [(mute["anonymized"], mute["comment"]) for mute in mutes] == [
        (f"{STORED}/32", "a load test")
    ]
    assert ranges == {"web": [f"{REAL}/32"]}
    page.get_by_role("button", name="Use these prefixes").click()
    expect(page.locator("h1")).to_have_text("Focused")
    page.get_by_label("Address or prefix").fill(REAL)
    page.keyboard.press("Enter")
    expect(page.locator(".headline")).to_contain_text("In web")
    page.get_by_role("link", name="Alerts", exact=True).click()
    page.get_by_role("button", name="Unmute").click()
    expect(page.get_by_text("Nothing is muted.")).to_be_visible()
    assert REAL not in sensor.log + page.url


def test_one_time_control_drives_every_panel_and_lives_in_the_url(visit, sensor):
    page = drawn(visit(sensor.url, "/#traffic", timezone_id="Asia/Tokyo"))

    def shown():
        return [traces(page, "Packet rate")[0]["x"][at][11:19] for at in (0, -1)]

    def asked():
        return {name: value for name, (value,) in parse_qs(page.url.partition("?")[2]).items()}

    page.get_by_role("link", name="5 min").click()
    assert shown() == ["22:25:00", "22:29:59"]
    page.get_by_role("button", name="Pause").click()
    assert asked() == {"start": "2023-11-14T22:25:00Z", "end": "2023-11-14T22:30:00Z"}
    drawn(page).get_by_role("link", name="Local").click()
    assert shown() == ["07:25:00", "07:29:59"]
    page.get_by_label("Since").fill("2023-11-15T07:16")
    page.get_by_label("Until").fill("2023-11-15T07:18")
    page.get_by_role("button", name="Go").click()
    assert shown() == ["07:16:00", "07:17:59"]

    box = page.get_by_role("img", name="Packet rate").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 60, steps=5)
    page.mouse.up()
    page.wait_for_function("() => !location.hash.includes('22%3A16%3A00')")
    span = {end: asked()[end] for end in ("start", "end")}
    assert "2023-11-14T22:16:20Z" < span["start"] < span["end"] < "2023-11-14T22:17:40Z"
    first = sensor.get("/v1/top/sources", **span)["top"][0]
    colleague = drawn(visit(sensor.url, page.url.removeprefix(sensor.url)))
    expect(colleague.locator("tbody tr").first).to_contain_text(f"{first['packets']:,}")


def test_the_api_page_needs_no_network(visit, sensor):
    expect(visit(sensor.url, "/docs").locator(".opblock", has_text="/v1/host")).to_be_visible()
