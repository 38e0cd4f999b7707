"""The page in headless Chromium."""

import json
import math
import os
import re
import threading
from contextlib import ExitStack
from itertools import pairwise
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from msgspec.structs import replace
from selenium.webdriver import ActionChains

from foldtrack.logs.directory import claim, failure_note
from foldtrack.protocols.events import Chosen, Extremes, LegEnd, LinkReport, Loss, Notice, ZeroShift
from foldtrack.protocols.messages import Multipliers
from foldtrack.protocols.rig import LinkHealth
from foldtrack.view.catalog import Catalog
from foldtrack.view.documents import Documents
from foldtrack.view.page import page
from foldtrack.view.report import write_page
from tests.invented import (
    END,
    SI,
    SI_TABLES,
    append,
    branch,
    changed,
    fold_curve,
    orbit,
    resonance,
    settling,
    start,
    write,
)
from tests.view import structures
from tests.view.browsing import serving, start_chromium, until, visit
from tests.view.orbits import equilibria, offspring
from tests.view.surveys import survey

CHART = "document.querySelector('#panels .chart')"
MARKERS = f"{CHART}.data.flatMap(trace => trace.customdata ?? [])"


@pytest.fixture(scope="module")
def browser():
    chromium = start_chromium()
    if chromium is None:
        refuse = pytest.fail if "CI" in os.environ else pytest.skip
        refuse("chromium and chromedriver are not both on the PATH")
    with chromium:
        yield chromium


def open_report(browser, *directories, width=1366):
    path = directories[0] / "report.html"
    write_page(Catalog(directories), path)
    browser.get("about:blank")
    browser.get_log("browser")  # forgets what earlier pages logged
    visit(browser, path.as_uri(), width)


def text(browser, name):
    return browser.find_element("id", name).text


def shows(browser, name, words):
    until(browser, f"byId('{name}').textContent.includes('{words}')")


def click_marker(browser, run, point):
    marker = browser.execute_script(
        f"""const [run, point] = arguments, chart = {CHART};
        const holds = trace => trace.meta?.run === run && trace.customdata.includes(point);
        const place = chart.data.findIndex(holds);
        const drawn = chart.querySelectorAll('.scatterlayer .trace')[place];
        const index = chart.data[place].customdata.indexOf(point);
        const marker = drawn.querySelectorAll('.point')[index];
        marker.scrollIntoView({{block: 'center'}});
        return marker;""",
        run,
        point,
    )
    ActionChains(browser, duration=0).move_to_element(marker).click().perform()


def test_a_click_shows_the_points_orbit_from_a_report_that_loads_nothing(browser, tmp_path):
    write(tmp_path / "a")
    write(tmp_path / "b", start(name="Last week"), *branch(29, shift=1.0), END)
    open_report(browser, tmp_path / "a", tmp_path / "b")
    assert len(until(browser, MARKERS)) == 59
    click_marker(browser, 1, 14)
    shows(browser, "point-title", "Point 14 · unstable")
    assert text(browser, "name") == "Last week"
    assert "3 ± 0.039 Hz" in text(browser, "point-values")
    until(browser, "byId('orbit').data[0].y[0] === 2")
    browser.find_element("id", "next").click()
    shows(browser, "point-title", "Point 15")
    browser.find_element("id", "overlay").click()
    until(browser, f"{MARKERS}.length === 29")
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert [entry["name"] for entry in loaded if not entry["name"].startswith("blob:")] == []
    assert browser.get_log("browser") == []


def test_the_installed_plotly_is_one_that_can_be_made_quick_to_start(browser, tmp_path):
    write(tmp_path)
    open_report(browser, tmp_path)
    assert until(browser, "Object.keys(Plotly.PlotSchema.get().traces)") == ["scatter"]
    assert b"".join(page()).count(b"self : this, (() => {") == 1


@pytest.mark.long
def test_a_live_page_grows_and_says_whether_the_run_is_alive(browser, tmp_path):
    records = list(branch())
    with claim(tmp_path, new=True):
        append(tmp_path, start())
        with serving(tmp_path) as url:
            visit(browser, url)
            assert text(browser, "status") == "Running"
            assert "no points" in text(browser, "panels")
            link = LinkReport(health=LinkHealth(samples=6400, lost_frames=3, latency_p99=0.0021))
            append(tmp_path, *records[:5], *list(settling(40, frequency=1.25))[:-1], link)
            shows(browser, "settling-hint", "frequency 1.25 Hz · 6 periods")
            until(browser, f"{MARKERS}.length === 5")
            assert "lost frames\n3" in text(browser, "link")
            assert "2.1 ms" in text(browser, "link")
            assert until(browser, "byId('settling').querySelectorAll('.ytick').length") == 3
            click_marker(browser, 0, 2)
            append(tmp_path, *records[5:], END)
            until(browser, f"{MARKERS}.length === 30")
            assert text(browser, "status") == "Finished"
            assert text(browser, "point-title") == "Point 2 · stable"
            assert "Fold at frequency 2.3849 Hz" in text(browser, "events")
    shows(browser, "status", "No contact")
    assert "foldtrack watch does not answer" in text(browser, "reason")


def test_names_and_notes_stay_text_and_fit_a_phone(browser, tmp_path):
    markup = "</script><!--<b id=bold>$x$ &amp; ${style}</b>"
    begin = start(
        name=markup + "w" * 120,
        notes=markup,
        units={"response": markup},
        folds={"parameter": "amplitude"},
    )
    trouble = Loss(reason=markup, **orbit(1)), Notice(kind="warning", text=markup)
    write(tmp_path / "a", begin, *branch(measured=True), *fold_curve(), *trouble, *settling(1), END)
    write(tmp_path / "a" / "twin", start(units={}), *branch(), END)
    open_report(browser, tmp_path / "a", width=360)
    for name in ("name", "notes", "events", "alerts", "panels", "orbit"):
        assert markup in text(browser, name)
    assert not browser.find_elements("id", "bold")
    for figure, label in (("folds", "forcing amplitude"), ("multipliers", "imaginary part")):
        browser.find_element("css selector", f"[data-figure={figure}]").click()
        shows(browser, "panels", label)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert browser.get_log("browser") == []


def test_the_phase_lies_under_the_amplitude_and_zooms_with_it(browser, tmp_path):
    write(tmp_path, start(units=SI, **SI_TABLES), *resonance(), END)
    open_report(browser, tmp_path)
    assert "response phase (rad)" in text(browser, "panels")
    upper, lower = (f"byId('panels').children[{place}]" for place in (0, 1))
    assert until(browser, f"{lower}.offsetTop > {upper}.offsetTop")
    whole = until(browser, f"{upper}.layout.xaxis.range")
    assert until(browser, f"{lower}.layout.xaxis.range") == whole
    for zoomed, other, low in ((upper, lower, 49), (lower, upper, 50)):
        browser.execute_script(f"Plotly.relayout({zoomed}, {{'xaxis.range': [{low}, 53]}})")
        until(browser, f"{other}.layout.xaxis.range[0] === {low}")
    browser.execute_script("choose({point: 20})")
    shows(browser, "point-title", "Point 20")
    assert until(browser, f"{upper}.layout.xaxis.range") == [50, 53]
    browser.find_element("css selector", "#panels [data-title=Autoscale]").click()
    until(browser, f"{lower}.layout.xaxis.range[0] < 45 && {upper}.layout.xaxis.range[0] < 45")
    assert browser.get_log("browser") == []


def test_the_page_shows_sources_choices_and_derived_warnings(browser, tmp_path):
    points = changed(
        branch(), seems_stable={3: False, 4: False, 5: True}, control_share={29: 0.012}
    )
    choice = Chosen(values={"control.gain": 1 / 3}, findings="A resonance at 2 Hz.")
    write(tmp_path, start(), choice, *points, ZeroShift(size=3e-5), END)
    open_report(browser, tmp_path)
    assert "stability\ninferred\ncommand left\n1.2% of forcing" in text(browser, "point-values")
    assert "unstable, inferred" in text(browser, "legend")
    assert "at point 3 the rig's transients" in text(browser, "alerts")
    shows(browser, "events", "A resonance at 2 Hz. Chose control.gain = 0.3333")
    shows(browser, "events", "zero shifted by +3e-05 mm")


def test_a_crowded_diagram_is_thinned_until_one_zooms_in(browser, tmp_path):
    write(tmp_path, start(), *branch(50, passes=80, drift=1e-4), END)
    open_report(browser, tmp_path)
    assert 50 <= len(until(browser, MARKERS)) < 500
    assert text(browser, "point-title").startswith("Point 3999 ")
    browser.execute_script("choose({point: 325})")
    shows(browser, "point-title", "Point 325 · unstable · pass 7")
    zoom = "{'xaxis.range': [3.3, 3.4], 'yaxis.range': [3.39, 3.41]}"
    browser.execute_script(f"Plotly.relayout({CHART}, {zoom})")
    until(browser, f"{MARKERS}.length === 80")
    browser.find_element("css selector", "#panels [data-title=Autoscale]").click()
    until(browser, f"{MARKERS}.length !== 80 && {CHART}.layout.xaxis.range[0] < 1")


def test_a_backbone_among_responses_keeps_its_damping_on_the_page(browser, tmp_path):
    structures.response(tmp_path / "response")
    structures.backbone(tmp_path / "backbone")
    open_report(browser, tmp_path / "response", tmp_path / "backbone")
    assert 'under a sine of "force"' in text(browser, "figure-note")
    browser.find_element("css selector", "[data-figure=backbone]").click()
    charts = "[...byId('panels').children]"
    until(browser, f"{charts}[2].layout?.yaxis.title.text === 'forcing amplitude (N)'")
    click_marker(browser, 1, 4)
    shows(browser, "point-title", "Point 4 · on the backbone")
    assert "0.23 ± 0.0059%" in text(browser, "point-values")
    browser.execute_script(f"Plotly.relayout({charts}[2], {{'xaxis.range': [1e-4, 2e-4]}})")
    until(browser, f"{charts}.every(chart => chart.layout.xaxis.range[1] === 2e-4)")
    assert browser.get_log("browser") == []


def test_a_complex_pair_does_not_look_like_an_error_bar(browser, tmp_path):
    pair = Multipliers((-0.858, -0.858), (0.00694, -0.00694), 0.02, 0.02)
    write(tmp_path, start(), *changed(branch(), multipliers={29: pair}), END)
    open_report(browser, tmp_path)
    assert "−0.858 + 0.00694i and its conjugate" in text(browser, "point-values")


def test_an_offspring_shows_its_origin_and_all_the_periods_of_its_orbit(browser, tmp_path):
    offspring(tmp_path, multiple=3)
    open_report(browser, tmp_path)
    shows(browser, "where", "from point 15 of parent")
    assert until(browser, "byId('orbit').data?.[0].x[64]") == 1
    assert until(browser, "byId('orbit').layout.xaxis.range") == [0, 3]


def test_a_night_is_told_with_its_peaks_its_early_trouble_and_its_times(browser, tmp_path):
    tables = {"limits": {"response": (-4, 4), "command": 2}, "stop": {"points": 40}}
    tables["continuation"] = {"parameter": "frequency", "passes": 6}
    begin = replace(start(**tables), time="2026-03-01T22:00:00+00:00")
    warnings = (Notice(kind="warning", text=f"warning {number}") for number in range(5))
    peaks = Extremes(spans={"response": (-3.85, 1), "command": (-2, 1)}, clamped_seconds=0.25)
    resumed = replace(begin, number=1, time="2026-03-02T06:00:00+00:00")
    end = replace(END, time="2026-03-02T07:30:00+00:00")
    routine = [LegEnd(reason="routine")] * 400
    early = Loss(reason="an early knock", **orbit(1))
    write(tmp_path, begin, *branch(10, passes=2), early, *warnings, peaks, resumed, *routine, end)
    browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    open_report(browser, tmp_path)
    browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ""})
    for total in ("20 of 40", "2 of 6", "command, of its limit\n100%", "clamped\n0.25 s"):
        assert total in text(browser, "totals")
    assert "−3.85 to 1 mm 96%" in " ".join(text(browser, "limits").split())
    assert re.search(r"started .*07:00.*ended .*(04|16):30", text(browser, "where"))
    assert re.search(
        r"Finished.*?(04|16):30:00", browser.execute_script("return byId('events').textContent")
    )
    assert "warning 0" not in text(browser, "alerts")
    browser.find_element("id", "earlier-count").click()
    assert "2 earlier warnings\nwarning 0" in text(browser, "alerts")
    browser.find_element("id", "trouble").click()
    events = text(browser, "events")
    assert ("an early knock" in events, "process died" in events) == (True, True)
    assert "routine" not in events


def batch(directory, finished):
    members = [f"beam_forcing.amplitude={number}" for number in range(finished + 2)]
    for number, name in enumerate(members[:finished], 1):
        forcing = {"amplitude": number / 3, "frequency": 44.0}
        write(
            directory / name, start(units=SI, **SI_TABLES | {"forcing": forcing}), *resonance(), END
        )
    (directory / "batch.json").write_text(json.dumps({"runs": [{"name": n} for n in members]}))
    failure_note(directory / members[finished]).write_text("rig.port: COM9 does not exist")
    return members


@pytest.mark.long
def test_a_batch_puts_its_failure_first_and_fits_a_phone_and_a_sheet(browser, tmp_path):
    members = batch(tmp_path, finished=8)
    open_report(browser, tmp_path, width=390)
    assert browser.title.startswith("1 of 10 failed")
    assert text(browser, "tally") == "8 finished, 1 failed, 1 not started"
    first = browser.find_element("css selector", "#run-list tr:has(button)")
    assert first.text == f"{members[8]} Failed rig.port: COM9 does not exist"
    assert "forcing 2.66667 N" in text(browser, "legend")
    cut = "[...document.querySelectorAll('.scroll')].some(box => box.scrollWidth > box.clientWidth)"
    assert not browser.execute_script(
        f"return {cut} || byId('legend').scrollHeight > byId('legend').clientHeight"
    )
    browser.find_elements("css selector", "#run-list button")[3].click()
    shows(browser, "where", members[2])
    browser.refresh()
    shows(browser, "where", members[2])
    visit(browser, (tmp_path / "report.html").as_uri())
    # On paper the page is narrower, and no script draws it again.
    browser.execute_script("catalog = null; document.body.style.width = '700px'")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    boxes = browser.execute_script(
        "return [...document.querySelectorAll('.chart:not([hidden]) .main-svg:first-child')]"
        ".map(layer => layer.getBoundingClientRect().toJSON())",
    )
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert len(boxes) == 3
    assert all(upper["bottom"] <= lower["top"] + 1 for upper, lower in pairwise(boxes))
    assert all(300 < box["width"] < 700 for box in boxes)


@pytest.mark.long
def test_a_card_has_the_channels_and_their_tabs_keep_the_zoom(browser, tmp_path):
    point = structures.response(tmp_path).points[-1]
    open_report(browser, tmp_path)
    tip = structures.SHAPE * (math.tau * point.parameters[1]) ** 2 * point.response_amplitude
    assert f"tip amplitude\n{tip:.4g} m/s²" in text(browser, "point-values")
    browser.execute_script(f"Plotly.relayout({CHART}, {{'xaxis.range': [60, 61]}})")
    browser.find_element("css selector", "[data-figure=channel-tip]").click()
    shows(browser, "panels", "tip amplitude")
    assert until(browser, f"{CHART}.layout.xaxis.range") == [60, 61]


def test_a_card_agrees_with_the_figure_on_a_flat_tail_and_past_a_turn(browser, tmp_path):
    fields = {
        "parameter_error": {3: 500.0},
        "distance_error": {2: 1.0},
        "control_share": {2: 320.0},
    }
    records = changed(resonance([0.1, 1.0, 2.0, 3.0], delay=0.9), **fields)
    write(tmp_path, start(units=SI, stop={"parameter": (46, 90)}, **SI_TABLES), *records, END)
    open_report(browser, tmp_path)
    card = text(browser, "point-values")
    assert ("± 5.9e−7 m" in card, card.count("±")) == (True, 1)
    assert "2.383 rad, drawn at −3.9" in card
    assert until(browser, f"{CHART}.layout.shapes.map(line => line.x0)") == [46]  # 90 is too far
    browser.find_element("id", "previous").click()
    shows(browser, "point-title", "Point 2")
    assert "command left" not in text(browser, "point-values")  # the forcing moves nothing there


def test_an_import_is_drawn_from_the_drives_peak_and_claims_no_search(browser, tmp_path):
    write(tmp_path, start("import"), *changed([next(branch())], forcing_phase={0: 1.0}), END)
    open_report(browser, tmp_path)
    assert "response phase\n−1 rad" in text(browser, "point-values")
    drawn = until(browser, "byId('orbit').data?.[0].y")
    assert drawn == pytest.approx(-0.14 + 0.6 * np.cos(np.arange(64) * math.tau / 64 - 1), abs=1e-6)
    whole = browser.find_element("tag name", "body").text
    assert not re.search("none found|losses|[Ss]tarted", whole)


def test_an_equilibrium_loses_its_stability_at_a_hopf_point(browser, tmp_path):
    equilibria(tmp_path)
    open_report(browser, tmp_path)
    whole = browser.find_element("tag name", "body").text
    assert (whole.count("Hopf point"), "torus" in whole.lower()) == (3, False)


@pytest.mark.long
def test_a_live_survey_shows_its_plan_and_its_leg_and_a_hidden_tab_hears_of_a_kill(
    browser, tmp_path
):
    directory = survey(tmp_path).directory
    append(directory, *settling(0))
    with ExitStack() as writer:
        writer.enter_context(claim(directory, new=False))
        with serving(directory) as url:
            visit(browser, url)
            assert text(browser, "reason") == "The run is alive: mode-2-backbone, holding."
            assert text(browser, "tally") == "2 finished, 1 running, 1 waiting"
            assert re.search("finished\n2 of 4(?s:.*)time left\nabout", text(browser, "totals"))
            assert "150 ± 0.02" in text(browser, "modes")
            browser.find_elements("css selector", "#run-list button")[2].click()
            until(browser, f"{MARKERS}.length === 65")
            browser.execute_script("Object.defineProperty(document, 'hidden', {value: true})")
            writer.close()
            until(browser, "document.title.startsWith('Failed')")
    assert not [entry for entry in browser.get_log("browser") if entry["source"] == "javascript"]


@pytest.mark.long
def test_the_page_says_when_watch_hangs_and_follows_it_to_another_run(
    browser, tmp_path, monkeypatch
):
    members, awake, get = batch(tmp_path / "batch", finished=2), threading.Event(), Documents.get
    monkeypatch.setattr(Documents, "get", lambda *words: awake.wait() and get(*words))
    awake.set()
    with serving(tmp_path / "batch") as url:
        visit(browser, f"{url}#{urlencode({'run': members[1]})}")
        awake.clear()
        try:
            shows(browser, "reason", "has not answered for 3 s")
        finally:
            awake.set()
    with serving(write(tmp_path / "other").directory, urlsplit(url).port):
        until(browser, "document.title === 'Finished · An S-shaped branch · foldtrack'")
