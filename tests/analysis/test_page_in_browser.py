"""The page in headless Chromium, with no network."""

import csv
import os
import shutil

import numpy as np
import pytest
from designs import LABEL, LIFE, MASS, STRESS, awkward_front, noisy_front, result_of
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.analysis.page.document import is_page
from jaxmoea.fronts.names import Names

pytestmark = pytest.mark.xdist_group("browser")

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage "
    "--js-flags=--max-opt=1"  # Optimising the script costs more than so short a visit gains.
)
PARTS = """part,revision,temp_class,cost,life,drift
4711023,1.10,-40C,120000.49,5,0.123456789
4711038,1.1,+85C,120004.10,7,0.123457891
4711044,2.0,room,135000,9,0.5
12,2.1,room,150000,12,0.987654321
13,2.1,room,160000,11,0.25
"""
CONDITIONAL = """error,time,family,trees,kernel,rate,offset
0.1,50,forest,400,,0.00125,-30000
0.2,40,svm,,rbf,0.0015,-25000
0.3,30,forest,100,,0.002,-20000
0.4,20,svm,,poly,0.003,1500
0.5,10,forest,20,,0.004,30000
"""
NOTE = '=A1, "</script><!--<img src=x onerror=alert(1)>" $data \\n Größe'


@pytest.fixture(scope="module")
def chrome():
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
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Chromium brings its own allocator.
    service = webdriver.ChromeService(driver, env=os.environ | {"LD_PRELOAD": ""})
    with webdriver.Chrome(options, service) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chrome


@pytest.fixture
def browser(chrome, tmp_path):
    downloads = {"behavior": "allow", "downloadPath": str(tmp_path)}
    chrome.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
    reader = Reader(chrome, tmp_path)
    reader.resize(1280, 1800)
    yield reader
    chrome.switch_to.default_content()
    reader.forget()
    assert [entry for entry in chrome.get_log("browser") if entry["level"] == "SEVERE"] == []


class Reader:
    def __init__(self, chrome, folder):
        self.chrome, self.folder = chrome, folder

    def resize(self, width, height, touch=False):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.chrome.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.chrome.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})

    def open(self, source, **options):
        if isinstance(source, str):
            (self.folder / "designs.csv").write_text(source)
            source = self.folder / "designs.csv"
        analysis.explore(source, self.folder / "page.html", **options)
        self.chrome.get((self.folder / "page.html").as_uri())

    def forget(self):
        self.chrome.execute_script("localStorage.clear()")

    def field(self, label):
        return self.find(f'[aria-label="{label}"]')[0]

    def type(self, label, *keys):
        """In place of what the field holds."""
        self.field(label).send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, *keys)

    def pick(self, *rows):
        for row in rows:
            self.field(f"Compare Row {row}").click()

    def click_dot(self, trace):
        dot = self.find("#scatter .trace")[trace].find_element("css selector", ".point")
        webdriver.ActionChains(self.chrome, duration=0).move_to_element(dot).perform()
        self.wait(lambda: self.find("#tip")[0].is_displayed())
        webdriver.ActionChains(self.chrome).click().perform()

    def swipe(self, selector):
        """A finger's move upwards from the element's centre. It must scroll the page."""
        self.chrome.execute_script(
            "document.querySelector(arguments[0]).scrollIntoView({block: 'center'})", selector
        )
        box, before = self.box(selector), self.chrome.execute_script("return scrollY")
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        moves = [("touchMove", [{"x": x + i, "y": y - 3 * i}]) for i in (8, 16, 24)]
        for kind, points in [("touchStart", [{"x": x, "y": y}]), *moves, ("touchEnd", [])]:
            event = {"type": kind, "touchPoints": points}
            self.chrome.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        self.wait(lambda: self.chrome.execute_script("return scrollY") > before)

    def box(self, selector):
        script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
        return self.chrome.execute_script(script, selector)

    def in_view(self):
        return self.chrome.execute_script("return byId('scatter').layout.xaxis.range")

    def seen(self):
        """All that a state decides, as the page shows it."""
        fields = self.chrome.execute_script(
            "return [...document.querySelectorAll('input, select, textarea')]"
            ".map(e => e.type == 'checkbox' ? e.checked : e.value)"
        )
        texts = self.texts("#count, #ranges button, #compare th, .axis > b, .xtitle")
        return fields, texts, self.listed(), self.in_view()

    def compared(self):
        return [text for text in self.texts("#compare thead small") if "ow " in text]

    def column(self, name):
        place = self.texts("#table thead button").index(name) + 2
        return self.texts(f"#table tbody td:nth-child({place})")

    def find(self, selector):
        return self.chrome.find_elements("css selector", selector)

    def click(self, selector):
        self.find(selector)[0].click()

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.chrome.execute_script(script, selector)

    def wait(self, condition):
        WebDriverWait(self.chrome, 60, 0.05).until(lambda _: condition())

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

    def download(self, button, name):
        self.click(button)
        path = self.folder / name
        self.wait(lambda: path.exists() and path.stat().st_size)
        return path

    def save(self, button, name):
        path = self.download(button, name)
        with path.open(newline="", encoding="utf-8-sig") as file:
            rows = [*csv.DictReader(file)]
        path.unlink()
        return rows


def test_narrowing_picking_and_saving(browser, tmp_path):
    result_of(awkward_front()).save(tmp_path / "result.npz")
    front = jm.load(tmp_path / "result.npz").merged_front()
    (mass, life), knee = front.f.T, analysis.knee(front)
    browser.open(tmp_path / "result.npz", title=MASS)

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
    assert browser.compared() == [f"Row {knee}", "Row 0", "Row 39"]

    # A limit typed in the table, and then the upper half of an axis.
    browser.find("#table thead input")[1].send_keys("7.5\n")
    assert_selected(np.flatnonzero(mass <= 7.5))
    browser.drag(browser.find(".track")[1], (0, 0), (0, -115))
    rows = np.flatnonzero((mass <= 7.5) & (life >= 50))
    assert_selected(rows)

    browser.find("#table thead button")[2].click()
    assert browser.listed() == [*rows[::-1]]
    assert browser.compared() == [f"Row {knee}"]  # The ends lie outside the ranges.
    browser.pick(rows[-1], rows[-2], knee)
    picked = browser.save("#save-picked", "picked.csv")
    assert [int(row["row"]) for row in picked] == [rows[-1], rows[-2], knee]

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
    browser.click_dot(-4)  # The knee's star, under the rings of three picks.
    browser.wait(lambda: browser.compared() == [f"Row {rows[-1]}", f"Row {rows[-2]}"])
    browser.click("#clear")
    assert browser.compared() == []


def test_a_decision_outlives_a_reload_and_travels_in_a_copy(browser, tmp_path):
    browser.open(awkward_front())
    start = browser.seen()
    browser.type("min width", "0.3")
    Select(browser.field("material")).select_by_visible_text("steel")
    Select(browser.find("#across")[0]).select_by_visible_text("ribs")
    browser.click('[data-title="Zoom out"]')
    browser.click("[popovertarget]")
    browser.find("#axis-choice input")[2].click()
    browser.click("h1")
    browser.find("#table thead button")[2].click()
    browser.pick(10, 20, 30)
    browser.type("A note on row 20", NOTE, "\n", "more")
    browser.type("A note on row 30", "not for sending")
    browser.pick(30)
    chosen = browser.seen()
    assert browser.listed() == [*range(38, 7, -2)] and f"{NOTE}\nmore" in chosen[0]

    browser.chrome.refresh()
    assert browser.seen() == chosen
    browser.chrome.back()
    browser.chrome.forward()
    assert browser.seen() == chosen
    saved = browser.save("#save", "selection.csv")
    assert [int(row["row"]) for row in saved] == browser.listed()
    assert {row["row"]: row["note"] for row in saved if row["note"]} == {"20": f"'{NOTE} more"}

    copy = browser.download("#save-copy", "decision.html").rename(tmp_path / "sent.html")
    assert "not for sending" not in copy.read_text("utf-8") and not is_page(copy)
    browser.forget()
    browser.chrome.get(copy.as_uri())
    assert browser.seen() == chosen and not browser.find("img")
    again = browser.download("#save-copy", "decision.html")
    assert again.read_text("utf-8").split() == copy.read_text("utf-8").split()
    browser.click("#clear")
    browser.click("#reset")
    assert len(browser.listed()) == 40
    browser.chrome.back()  # To the original, of which the browser has forgotten everything.
    assert browser.seen() == start
    browser.chrome.forward()
    assert len(browser.listed()) == 40
    browser.click("#revert")
    assert browser.seen() == chosen


def test_a_state_is_shared_by_two_tabs_but_not_by_two_fronts(browser):
    browser.open(CONDITIONAL, columns=[1, 2], maximize=[])
    start, first = browser.seen(), browser.chrome.current_window_handle
    address = browser.chrome.current_url
    browser.chrome.switch_to.new_window()
    browser.chrome.get(address)
    browser.type("max error", "0.3")
    browser.pick(1)
    browser.type("A note on row 1", "good")
    browser.chrome.close()
    browser.chrome.switch_to.window(first)
    browser.wait(lambda: "good" in browser.seen()[0] and browser.listed() == [0, 1, 2])
    (browser.folder / "designs.csv").write_text(CONDITIONAL.replace("rbf", "sigmoid"))
    files = browser.folder / "designs.csv", browser.folder / "page.html"
    analysis.explore(*files, columns=[1, 2], maximize=[])
    browser.chrome.refresh()
    assert "sigmoid" in browser.column("kernel") and browser.seen() == start


def test_typed_limits_and_empty_cells(browser):
    browser.open(CONDITIONAL, columns=[1, 2], maximize=[])
    meant = {"0,002": 0.002, "−2.5e−3": -0.0025, "1,234.5": 1234.5, "1.234,5": 1234.5, "1.500": 1.5}
    meant |= {"25\u202f000": 25000, "1,234,567": 1234567, "≈−.5": -0.5, "1,5": 1.5}
    meant |= dict.fromkeys(["1,500", "10²", "1 2", "0x10", "1e999", "1,2,3", "3 kg"])
    read = browser.chrome.execute_script("return arguments[0].map(typedNumber)", [*meant])
    assert read == [*meant.values()]

    browser.type("max rate", "0,002")
    browser.type("min offset", "−25000")
    browser.pick(2)  # With the cursor still in the field.
    assert browser.listed() == [1, 2] and browser.compared() == ["Row 2"]
    browser.type("min offset", "1,500")
    assert browser.listed() == [0, 1, 2] and "“1,500” is not applied" in browser.texts(".unread")[0]
    browser.type("max rate", "0.00125", Keys.ARROW_UP)
    assert browser.texts("#ranges button")[0].startswith("rate ≤ 0.00126 ")
    browser.click("#reset")
    assert not browser.find("#ranges button") and browser.listed() == [0, 1, 2, 3, 4]

    assert browser.column("trees") == ["400", "–", "100", "–", "20"]
    assert browser.column("kernel") == ["–", "rbf", "–", "poly", "–"]
    saved = browser.save("#save", "selection.csv")
    assert [(row["trees"], row["kernel"]) for row in saved[:2]] == [("400", ""), ("", "rbf")]
    browser.type("max trees", "100")
    assert browser.listed() == [2, 4] and "not empty" in browser.texts("#ranges button")[0]
    browser.click("#table thead [type=checkbox]")
    assert browser.listed() == [1, 2, 3, 4]
    Select(browser.find("#across")[0]).select_by_visible_text("trees")
    assert "not drawn: 2" in browser.texts("#dots-note")[0]
    Select(browser.field("kernel")).select_by_visible_text("(empty)")
    assert browser.listed() == [2, 4]


def test_a_files_values_and_what_dragging_and_zooming_do(browser):
    browser.open(PARTS, columns=["cost", "life"], maximize=["life"])
    assert browser.column("part") == ["4711023", "4711038", "4711044", "12"]
    assert browser.column("cost") == ["120000.49", "120004.1", "135000", "150000"]
    assert browser.column("revision") == ["1.10", "1.1", "2.0", "2.1"]
    assert browser.column("drift") == ["≈0.123457", "≈0.123458", "0.5", "≈0.98765"]
    assert browser.column("temp_class")[0] == "-40C" and not browser.find("p.notice")

    browser.click_dot(0)
    browser.wait(lambda: browser.compared() == ["Row 4"])
    assert browser.save("#save-picked", "picked.csv")[0]["row"] == "4"
    browser.pick(0, 1, 2)
    browser.type("min life", "6")
    browser.type("max life", "10")
    assert browser.texts("#compare .best") == ["120004.1", "9"]

    browser.drag(browser.find("#scatter .nsewdrag")[0], (-305, -150), (0, 150))
    browser.wait(lambda: len(browser.find("#ranges button")) == 2)
    browser.drag(browser.find(".track")[1], (0, 108), (0, -108))
    assert browser.texts("#ranges button")[0].startswith("6 ≤ life ≤ 10")
    whole = browser.in_view()
    browser.click("#reset")
    browser.click('[data-title="Zoom"]')
    browser.drag(browser.find("#scatter .nsewdrag")[0], (-100, -50), (100, 50))
    browser.wait(lambda: browser.find("#reset")[0].is_enabled())
    assert browser.in_view() != whole
    browser.click("#reset")
    assert browser.in_view() == whole


def test_on_a_phone(browser):
    browser.resize(390, 800, touch=True)
    browser.open(awkward_front())
    assert browser.chrome.execute_script("return document.documentElement.scrollWidth") == 390
    browser.pick(*range(6))
    for table in "compare", "table":
        name = f"#{table} tbody tr:nth-child(2) > :first-child"
        before, second = browser.box(name)["x"], browser.box(f"{name} + td")["x"]
        browser.chrome.execute_script(f"byId('{table}').parentNode.scrollLeft = 100")
        assert (browser.box(name)["x"], browser.box(f"{name} + td")["x"]) == (before, second - 100)

    menu = browser.find("#axis-choice")[0]
    escape = webdriver.ActionChains(browser.chrome).send_keys(Keys.ESCAPE).perform
    for close in escape, lambda: browser.click("#notes-card h2"):
        browser.click("[popovertarget]")
        box = browser.box("#axis-choice")
        assert 0 <= box["left"] < box["right"] <= 390 and 0 <= box["top"] < box["bottom"] <= 800
        close()
        assert not menu.is_displayed()
    browser.swipe("#scatter")
    browser.swipe(".track")
    assert not browser.find("#ranges button")


@pytest.mark.exhaustive
def test_in_a_notebooks_frame_with_more_designs_than_it_holds(browser, tmp_path):
    frame = analysis.explore(awkward_front(30_000))._repr_html_()
    (tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{frame}', "utf-8")
    browser.chrome.get((tmp_path / "notebook.html").as_uri())
    browser.chrome.switch_to.frame(0)
    browser.wait(lambda: browser.texts("#count") == ["20,000 of 20,000 selected"])
    assert "thinned from 30,000" in browser.texts(".notice")[0]
    assert len(browser.save("#save", "selection.csv")) == 20_000
    assert browser.find("#not-kept")[0].is_displayed()
    browser.type("max ribs", "0")
    chosen = browser.texts("#count")
    browser.chrome.get(browser.download("#save-copy", "decision.html").as_uri())
    assert browser.texts("#count") == chosen != ["20,000 of 20,000 selected"]
    assert not browser.find("#not-kept")[0].is_displayed()


def test_means_stand_with_their_errors_and_are_saved_for_excel(browser):
    front = noisy_front(Names(("Maß", "life"), ("stress",), ("width",)))
    browser.open(front)
    browser.wait(lambda: browser.texts("#count") == ["3 of 3 selected"])
    assert browser.texts(".axis > b") == ["Maß", "life", "width"]
    first = browser.texts("#table tbody tr:first-child td")[2:]
    assert first == ["1.235 ± 0.012", "10 ± 1.5", "0.1", "−3 ± 0.1", "16"]
    assert "80.1 ± 1.5" in browser.texts("#compare td")
    assert len(browser.texts("#scatter .xerror")) == len(browser.texts("#scatter .yerror")) == 3
    path = browser.download("#save", "selection.csv")
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    assert header == ["\ufeffrow", "feasible", *front.table()] and len(rows) == 3
