import json

import pytest
from playwright.sync_api import expect

from tests.browser import MARKUP, Visits, chromium
from tests.command_line import gridmend


@pytest.fixture(scope="module")
def visits():
    with chromium() as browser:
        opened = Visits(browser, ("file:", "data:"))
        yield opened
        opened.close()


def test_a_plans_report_needs_no_other_file_and_keeps_names_as_text(visits, ieee123, tmp_path):
    (tmp_path / "network.json").write_text(ieee123.changed(name=f"$x{MARKUP}", credit=MARKUP).model_dump_json())
    situation = {
        "speed_kmh": 30,
        "travel_cost_per_hour": 0,
        "crews": [{"id": MARKUP, "x_km": 3, "y_km": 8}],
        "faults": [{"id": "<!--<script>", "bus": "29", "repair_min": 45}],
        "patrols": [],
        "open_switches": ["sw23-25", *(switch.id for switch in ieee123.switches if not switch.normally_closed)],
        "live_sources": [source.id for source in ieee123.sources if source.kind == "substation"],
    }
    (tmp_path / "situation.json").write_text(json.dumps(situation))
    files = (tmp_path / "network.json", tmp_path / "situation.json")
    assert gridmend("plan", *files, "--method", "rule", "--report", tmp_path / "r.html").returncode == 0
    page = visits.open((tmp_path / "r.html").as_uri())
    expect(page.locator("h1")).to_have_text(f"Plan for $x{MARKUP}")
    expect(page.locator("#timeline .lane").last).to_have_text(f"{MARKUP}Repair <!--<script>")
    expect(page.locator("#map").get_by_label("Switch sw23-25, open")).to_be_visible()
    expect(page.locator("#curve .line")).to_be_visible()
    assert page.locator("img").count() == 0
    assert [load_kw for _, load_kw in json.loads(page.locator("#report").text_content())["curve"]] == [3290, 3490]


def test_a_storms_report_plays_the_map_from_dark_to_restored(visits, tmp_path):
    result = gridmend(
        "simulate", "ieee123", "--faults", "1", "--crews", "13", "--json", "--report", tmp_path / "r.html"
    )
    page = visits.open((tmp_path / "r.html").as_uri())
    expect(page.locator(".figures")).to_contain_text(f"${json.loads(result.stdout)['cost']:,.0f}")
    expect(page.locator("#timeline .bar.repair").first).to_have_text("Repair F1")
    expect(page.locator("#map .symbol.patrol")).to_have_count(13)
    page.get_by_label("Time", exact=True).press("End")
    expect(page.locator("#map .symbol.patrol")).to_have_count(0)
    frames = json.loads(page.locator("#report").text_content())["frames"]
    assert [set(frame["scene"]["zones"]) for frame in (frames[0], frames[-1])] == [{"unpatrolled"}, {"live"}]


def test_a_report_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    result = gridmend("simulate", "ieee123", "--report", tmp_path / "none" / "r.html")
    assert (result.stdout, result.stderr.split(": ")[-1]) == ("", "no such folder\n")
