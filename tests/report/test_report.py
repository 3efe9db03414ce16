"""report.html in headless Chromium, with the network off."""

import base64
import csv
import shutil
import subprocess

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

HOSTILE = [
    "</script><script>window.attacked=1</script>",
    "<!--<script>",
    "<img src=x onerror=window.attacked=1>",
    "\"'`${window.attacked=1}\\u003c&amp;",
    "{data}{script}{{}}",
    "a\u2028b\u202ec \U0001f4f7",
    "x" * 250,
]
# Resolves once the picture that is waiting to be drawn has been.
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
RESOLVED, AMBIGUOUS, PATH = (11, 132, 103), (217, 116, 0), (47, 111, 222)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is not on the PATH; `make test` installs it"
    # Playwright itself passes --no-sandbox and turns off Chromium's own networking.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a result's report. The test fails if the page logs an error or asks for anything but itself."""
    faults = []

    def open_report(result, width=1200):
        address = (result / "report.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url != address and faults.append(request.url))
        page.goto(address)
        return page

    yield open_report
    for context in browser.contexts:
        context.close()
    assert not faults


@pytest.fixture(scope="module")
def mapped(command, tmp_path_factory):
    """Simulates a scene, lets `edit` change its detections, maps it, and gives the result's folder."""

    def run(words, edit=lambda detections: detections, name="detections.csv"):
        folder = tmp_path_factory.mktemp("report")
        subprocess.run([command, "simulate", *words.split(), "--out", folder], check=True)
        detections = edit(rows(folder / "detections.csv"))
        with open(folder / name, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, detections[0])
            writer.writeheader()
            writer.writerows(detections)
        flags = ["--camera", "camera.yaml", "--markers", "markers.yaml", "--out", "result"]
        subprocess.run([command, "map", name, *flags], cwd=folder, check=True)
        return folder / "result"

    return run


@pytest.fixture(scope="module")
def room(mapped):
    return mapped("room --outliers 0.03")


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def picture(page):
    """The canvas's pixels as RGBA."""
    page.evaluate(NEXT_FRAME)
    png = base64.b64decode(page.locator("canvas").evaluate("canvas => canvas.toDataURL()").split(",")[1])
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_UNCHANGED)[..., [2, 1, 0, 3]]


def places(page, colour):
    """The x and y of the canvas's pixels that are solidly of this colour."""
    pixels = picture(page).astype(int)
    return np.argwhere((abs(pixels[..., :3] - colour).max(axis=2) < 8) & (pixels[..., 3] > 180))[:, ::-1]


def column(page, heading):
    position = page.locator("#markers th").all_text_contents().index(heading) + 1
    return page.locator(f"#markers td:nth-child({position})").all_text_contents()


def test_the_page_says_what_the_csv_files_say(visit, room):
    page, markers, observations = visit(room), rows(room / "markers.csv"), rows(room / "observations.csv")
    expect(page.locator("#verdict h2")).to_have_text("The map is ready to use")
    shown = sorted(zip(map(int, column(page, "Id")), column(page, "Status"), column(page, "x, m"), strict=True))
    for (marker_id, status, x), marker in zip(shown, markers, strict=True):
        assert (marker_id, status) == (int(marker["id"]), marker["status"])
        assert float(x) == pytest.approx(float(marker["x"]), abs=1e-3)
    doubtful = sum(float(row["error_ratio"] or 0) >= 0.6 for row in observations)
    assert doubtful > 20
    expect(page.locator("#before p")).to_contain_text(f": {doubtful} of ")
    expect(page.locator("#after p")).to_contain_text(f" of {sum(bool(row['qw']) for row in observations)} ")
    listed = [
        (reason.locator("code").text_content(), *row.locator("td").all_text_contents()[:2])
        for reason in page.locator("#rejections details").all()
        for row in reason.locator("tbody tr").all()
    ]
    assert listed
    assert sorted(listed) == sorted((row["reason"], row["frame"], row["id"]) for row in observations if row["reason"])


def test_the_table_sorts_both_ways_and_filters(visit, room):
    page = visit(room)
    for heading in ("Id", "Views", "z, m"):
        for descending in (False, True):
            page.locator("#markers th").get_by_text(heading, exact=True).click()
            values = [float(cell) for cell in column(page, heading)]
            assert values == sorted(values, reverse=descending)
    wanted = max(column(page, "Id"), key=int)
    page.fill("#filter", wanted)
    assert column(page, "Id") == [wanted]


def test_every_control_changes_the_picture(visit, room):
    page = visit(room)
    canvas = page.locator("canvas")

    def drag():
        canvas.hover(position={"x": 300, "y": 300})
        page.mouse.down()
        canvas.hover(position={"x": 380, "y": 330})
        page.mouse.up()

    actions = [drag, lambda: page.mouse.wheel(0, 200), lambda: canvas.press("ArrowLeft")]
    actions += [page.locator(name).click for name in ("#zoom-out", "#zoom-in", "#zoom-fit", "#view-top")] + [drag]
    actions += [lambda: page.select_option("#magnify", "100")]
    actions += [layer.click for layer in page.locator("#layers input").all()]
    for number, action in enumerate(actions):
        before = picture(page)
        action()
        assert not np.array_equal(before, picture(page)), number
    assert len(places(page, PATH)) == 0


def test_from_above_x_is_to_the_right_and_y_is_up(visit, mapped):
    result = mapped("ceiling --marker-count 12")
    page, markers = visit(result), rows(result / "markers.csv")
    page.click("#view-top")
    assert len(places(page, PATH)) > 100
    drawn = places(page, RESOLVED)
    positions = np.array([[float(marker["x"]), float(marker["y"])] for marker in markers])
    for right, up in ((1, 1), (1, -1), (-1, -1)):
        x, y = drawn[np.argmax(drawn @ [right, -up])]
        furthest = markers[np.argmax(positions @ [right, up])]
        page.locator("canvas").click(position={"x": int(x), "y": int(y)})
        expect(page.locator("#selection b")).to_have_text(f"Marker {furthest['id']}")
        expect(page.locator("#markers tr.selected")).to_have_attribute("data-id", furthest["id"])
        page.keyboard.press("Escape")
        expect(page.locator("#selection")).to_be_hidden()


def test_one_look_at_a_far_marker_is_called_ambiguous_with_advice(visit, mapped):
    def one_look(detections):
        return [{**detections[0], "frame": frame, "stamp": frame / 10} for frame in range(30)]

    page = visit(mapped("wall --marker-count 2", one_look))
    expect(page.locator("#verdict h2")).to_contain_text("may be flipped")
    expect(page.locator("#advice li")).to_contain_text(["as you face it, at about 45°"])
    assert len(places(page, AMBIGUOUS)) > 20
    assert len(places(page, RESOLVED)) == 0
    page.locator("#advice li button").first.click()
    expect(page.locator("#selection")).to_contain_text("Film marker")


def test_separate_groups_get_a_joining_view_and_a_picture_each(visit, mapped):
    def cut(detections):
        middle = {row["id"] for row in detections if row["frame"] == "130"}
        return [row for row in detections if row["id"] not in middle]

    result = mapped("wall --marker-count 30 --noise 0.3", cut)
    page, group = visit(result), {row["id"]: row["component"] for row in rows(result / "markers.csv")}
    join = page.locator("#advice li", has_text="Join groups 0 and 1")
    for button, expected in zip(join.locator("button").all(), "01", strict=True):
        button.click()
        assert group[button.text_content().removeprefix("See marker ")] == expected
        expect(page.locator("#group")).to_have_value(expected)
        expect(page.locator("#origin")).to_be_visible(visible=expected == "0")
        assert len(places(page, RESOLVED)) > 20


def test_hostile_file_and_frame_names_stay_text(visit, mapped):
    def rename(detections):
        for frame, name in enumerate(HOSTILE):
            shown = [row for row in detections if row["frame"] == str(frame)]
            shown[0]["x0"] = "nan"
            for row in shown:
                row["frame"] = name
        return detections

    file_name = "<img src=x onerror=window.attacked=1>&amp;{data}\"'.csv"
    page = visit(mapped("room", rename, file_name), width=360)
    assert page.title().endswith(file_name)
    assert page.text_content("#source").endswith(file_name)
    reason = page.locator("details", has_text="corners_not_finite")
    reason.locator("summary").click()
    assert sorted(reason.locator("td:first-child").all_text_contents()) == sorted(HOSTILE)
    assert page.evaluate("[window.attacked, document.images.length, document.scripts.length]") == [None, 0, 2]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_map_survives_a_window_that_shrinks_to_a_phone_and_to_nothing(visit, room):
    page = visit(room)
    for width, height in ((1, 1), (360, 700)):
        page.set_viewport_size({"width": width, "height": height})
        page.evaluate(NEXT_FRAME)
    assert len(places(page, RESOLVED)) > 50
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_thousand_markers_make_a_small_page_that_lists_them_all(visit, mapped):
    result = mapped("hall --marker-count 1000")
    assert (result / "report.html").stat().st_size < 700_000
    page = visit(result)
    assert len(column(page, "Id")) == 1000
    assert len(places(page, RESOLVED)) > 5000


def test_a_wrong_lens_is_named_and_plotted_before_and_after(visit, mapped, room):
    page = visit(mapped("room --noise 0.2 --focal-error 0.05 --distortion-error -0.1"))
    expect(page.locator("#findings li").first).to_contain_text("% longer than stated")
    stated, found = (float(text.split()[0]) for text in page.locator("#sensor figcaption b").all_text_contents())
    assert found == pytest.approx(0.19, abs=0.03) and stated > 3 * found
    lengths = "lines => lines.reduce((sum, line) => sum + line.getTotalLength(), 0)"
    before, after = (plot.locator("line").evaluate_all(lengths) for plot in page.locator("#sensor svg").all())
    assert before > 3 * after > 0
    sound = visit(room)
    expect(sound.locator("#sensor")).to_contain_text("Nothing was found to differ")
    expect(sound.locator("#sensor svg")).to_have_count(1)
