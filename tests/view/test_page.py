"""The page in headless Chromium."""

import os

import pytest
from selenium.webdriver import ActionChains

from foldtrack.logs.directory import claim
from foldtrack.protocols.events import Chosen, LinkReport, Loss, Notice, ZeroShift
from foldtrack.protocols.messages import Multipliers
from foldtrack.protocols.rig import LinkHealth
from foldtrack.view.catalog import Catalog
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
from tests.view.orbits import offspring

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
    points = changed(branch(), seems_stable={3: False, 4: True}, control_share={29: 0.012})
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
