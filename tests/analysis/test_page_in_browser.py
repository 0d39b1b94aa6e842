"""The page in headless Chromium, with no network."""

import csv
import os
import shutil

import numpy as np
import pytest
from designs import LABEL, LIFE, MASS, STRESS, awkward_front, noisy_front, result_of
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.fronts.names import Names

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1100,1800 "
    "--js-flags=--max-opt=1"  # Optimising the script costs more than so short a visit gains.
)


@pytest.fixture
def browser(tmp_path, monkeypatch):
    monkeypatch.delenv("LD_PRELOAD", raising=False)  # Chromium brings its own allocator.
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        stop = pytest.fail if os.environ.get("JAXMOEA_TEST_BROWSER") == "required" else pytest.skip
        stop("The page was not tested in a browser, which takes chromium and chromedriver.")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield Reader(chrome, tmp_path)


class Reader:
    def __init__(self, chrome, folder):
        self.chrome, self.folder = chrome, folder

    def find(self, selector):
        return self.chrome.find_elements("css selector", selector)

    def click(self, selector):
        self.find(selector)[0].click()

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.chrome.execute_script(script, selector)

    def wait(self, condition):
        WebDriverWait(self.chrome, 60, 0.1).until(lambda _: condition())

    def drag(self, element, start, end):
        """Between two offsets from the element's centre."""
        chain = webdriver.ActionChains(self.chrome, duration=0)
        chain.move_to_element_with_offset(element, *start).click_and_hold()
        chain.move_to_element_with_offset(element, *end).release().perform()

    def listed(self):
        return [*map(int, self.texts("#table tbody td:first-child"))]

    def drawn(self, plot):
        """How many designs the plot has in colour."""
        traces = self.chrome.execute_script(
            "return byId(arguments[0]).data.map(t => [t.marker?.color ?? t.line.color, t.x])", plot
        )
        ramp = self.chrome.execute_script("return RAMP")
        xs = [x for colour, own in traces if colour[:7] in ramp for x in own]
        return xs.count(None) if plot == "lines" else len(xs)

    def save(self, button, name):
        self.click(button)
        path = self.folder / name
        self.wait(lambda: path.exists() and path.stat().st_size)
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [*csv.DictReader(file)]
        path.unlink()
        return rows

    def errors(self):
        return [entry for entry in self.chrome.get_log("browser") if entry["level"] == "SEVERE"]


def test_narrowing_picking_and_saving(browser, tmp_path):
    result_of(awkward_front()).save(tmp_path / "result.npz")
    front = jm.load(tmp_path / "result.npz").merged_front()
    (mass, life), knee = front.f.T, analysis.knee(front)
    analysis.explore(tmp_path / "result.npz", tmp_path / "page.html", title=MASS)
    browser.chrome.get((tmp_path / "page.html").as_uri())

    def assert_selected(rows):
        browser.wait(lambda: browser.texts("#count") == [f"{len(rows)} of 40 selected"])
        assert sorted(browser.listed()) == [*rows]
        assert browser.drawn("scatter") == browser.drawn("lines") == len(rows)

    assert browser.chrome.title == MASS and browser.texts("h1") == [MASS]
    assert browser.texts(".axis > b") == [MASS, LIFE, "width", "ribs", "material", "open"]
    assert browser.texts(".axis > small")[:2] == ["↓ lower is better", "↑ higher is better"]
    assert browser.texts(".xtitle")[0].startswith(MASS) and LABEL in browser.texts(".tick")
    marks = browser.texts("#table tbody td:nth-child(2) small")
    assert [row for row, text in enumerate(marks) if "knee" in text] == [knee]
    assert [row for row, text in enumerate(marks) if f"active: {STRESS}" in text] == [*range(5)]
    assert f"best {MASS}" in marks[0] and f"best {LIFE}" in marks[39]
    assert_selected(range(40))

    # A limit typed in the table, and then the upper half of an axis.
    browser.find("#table thead input")[1].send_keys("7.5\n")
    assert_selected(np.flatnonzero(mass <= 7.5))
    browser.drag(browser.find(".track")[1], (0, 0), (0, -115))
    rows = np.flatnonzero((mass <= 7.5) & (life >= 50))
    assert_selected(rows)

    browser.find("#table thead button")[2].click()
    assert browser.listed() == [*rows[::-1]]
    browser.click("#table tbody tr:nth-child(2)")
    picked = browser.save("#save-picked", "picked.csv")
    assert [int(row["row"]) for row in picked] == [knee, 0, 39, rows[-2]]
    assert f"Row {rows[-2]}" in browser.texts("#compare thead small")

    saved, table = browser.save("#save", "selection.csv"), front[rows[::-1]].table()
    assert [*saved[0]] == ["row", "feasible", *[*table][:5], f"'{LIFE}", STRESS]
    for name in "width", "ribs", MASS, LIFE, STRESS:
        values = [row.get(name) or row[f"'{name}"] for row in saved]
        np.testing.assert_array_equal(np.float32(values), table[name])
    assert [row["material"] for row in saved] == [
        "steel" if label == "steel" else f"'{LABEL}" for label in table["material"]
    ]
    assert [row["open"] == "true" for row in saved] == [*table["open"]]

    # A box in the scatter plot, a label, and a click on a dot.
    browser.click("#reset")
    browser.drag(browser.find("#scatter .nsewdrag")[0], (-150, -120), (100, 60))
    browser.wait(lambda: len(browser.find("#ranges button")) == 2)
    ends = [float(field.get_property("value")) for field in browser.find("#table thead input")[:4]]
    inside = (ends[0] <= mass) & (mass <= ends[1]) & (ends[2] <= life) & (life <= ends[3])
    assert 3 < inside.sum() < 30
    assert_selected(np.flatnonzero(inside))
    Select(browser.find("#table thead select")[0]).select_by_index(1)
    assert_selected(np.flatnonzero(inside & (front.table()["material"] == LABEL)))
    star = browser.find("#scatter .trace")[-5].find_element("css selector", ".point")
    webdriver.ActionChains(browser.chrome).move_to_element(star).perform()
    browser.wait(lambda: f"Row {knee}" in browser.texts("#tip")[0])
    webdriver.ActionChains(browser.chrome).click().perform()
    browser.wait(lambda: f"Row {knee}" not in browser.texts("#compare thead small"))
    assert browser.errors() == []


@pytest.mark.exhaustive
def test_in_a_notebooks_frame_with_more_designs_than_it_holds(browser, tmp_path):
    frame = analysis.explore(awkward_front(30_000))._repr_html_()
    (tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{frame}', "utf-8")
    browser.chrome.get((tmp_path / "notebook.html").as_uri())
    browser.chrome.switch_to.frame(0)
    browser.wait(lambda: browser.texts("#count") == ["20,000 of 20,000 selected"])
    assert "thinned from 30,000" in browser.texts(".notice")[0]
    assert len(browser.save("#save", "selection.csv")) == 20_000
    assert browser.errors() == []


def test_means_stand_with_their_errors_and_are_saved_for_excel(browser, tmp_path):
    front = noisy_front(Names(("Maß", "life"), ("stress",), ("width",)))
    analysis.explore(front, tmp_path / "page.html")
    browser.chrome.get((tmp_path / "page.html").as_uri())
    browser.wait(lambda: browser.texts("#count") == ["3 of 3 selected"])
    assert browser.texts(".axis > b") == ["Maß", "life", "width"]
    first = browser.texts("#table tbody tr:first-child td")[2:]
    assert first == ["1.235 ± 0.012", "10 ± 1.5", "0.1", "−3 ± 0.1", "16"]
    assert "80.1 ± 1.5" in browser.texts("#compare td")
    assert len(browser.texts("#scatter .xerror")) == len(browser.texts("#scatter .yerror")) == 3
    browser.click("#save")
    path = tmp_path / "selection.csv"
    browser.wait(lambda: path.exists() and path.stat().st_size)
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    assert header == ["\ufeffrow", "feasible", *front.table()] and len(rows) == 3
    assert browser.errors() == []
