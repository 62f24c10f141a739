"""The commissioning record of real runs, as text and in Chromium."""

import functools
import json
import re
from html.parser import HTMLParser

import pytest

from hil_tuner.design.spec import Compensators
from hil_tuner.gains import Gains
from hil_tuner.model import Path
from hil_tuner.report import gather, render
from hil_tuner.storage import State, Store
from hil_tuner.verdict import Verdict
from simulators.faults import Kind
from tests.support.browser import chromium
from tests.support.design_cli import run_command
from tests.support.runner_rig import ONE_LOOP, TWO_LOOPS, play, soft_plc

MARKUP = '"><i id=x>{{7*7}}</i>&amp;</style>°'


class Reader(HTMLParser):
    """A page's table rows, headings and words."""

    def __init__(self, page):
        super().__init__()
        self.rows, self.headings, self.tags, self.text = [], [], [], ""
        self._open = None
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._open = tag
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, data):
        self.text += data
        if self._open in ("th", "td"):
            self.rows[-1].append(data)
        elif self._open == "h2":
            self.headings.append(data.partition(" ")[2])


@functools.cache
def applied(name=TWO_LOOPS):
    """The arguments of `render`, and the tuning that the PLC was left with."""

    async def scenario(scene):
        run = await scene.tune(apply=True)
        assert run.state is State.APPLIED, run.reason
        return gather(scene.store, run.id), scene.old_tuning, scene.plc.tuning()

    return play(scenario, soft_plc(name))


@pytest.mark.parametrize("name", [TWO_LOOPS, ONE_LOOP])
def test_the_record_has_every_part_and_the_values_that_the_plc_held(name):
    (run, site, *rest), old, new = applied(name)
    page = Reader(render(run, site, *rest))
    assert page.headings == [
        *("Tuning", "Verification", "Predicted performance", "Model", "Test"),
        *("The site at the time of the test", "Audit trail"),
    ]
    assert page.tags.count("svg") == 7 * len(site.loops)
    for loop, settings, before, after in zip(run.loops, run.settings, old, new, strict=True):
        for setting in settings:
            (row,) = (row for row in page.rows if row[:2] == [loop, setting.label])
            held = before[setting.role], after[setting.role]
            assert [float(cell) for cell in row[2:]] == pytest.approx(held, rel=1e-5)
    assert [row[2] for row in page.rows if row[1:2] == ["tester"]][::2] == ["start", "apply"]


@pytest.mark.parametrize("state", State)
def test_only_an_applied_run_shows_its_gains_as_in_force(state):
    run, *rest = applied()[0]
    text = Reader(render(run.changed(state=state), *rest)).text
    assert ("not in force" not in text) == ("were written and verified" in text) == (state is State.APPLIED)


def test_loops_that_were_not_restored_come_first():
    run, *rest = applied()[0]
    text = Reader(render(run.changed(state=State.FAILED, restored=False), *rest)).text
    assert text.index("The loops were not restored") < text.index("The run failed")


@pytest.mark.parametrize(
    ("kind", "at_s", "parts"),
    [(Kind.LINK_LOSS, 0.0, []), (Kind.INTERLOCK, 0.0, []), (Kind.NAN, 1.0, ["Tuning", "Test"])],
)
def test_a_run_that_ends_early_shows_its_cause_and_what_it_reached(kind, at_s, parts):
    async def scenario(scene):
        scene.inject(kind, at_s=at_s)
        return gather(scene.store, (await scene.tune()).id)

    run, *rest = play(scenario, extra_tags=["interlock"])
    page = render(run, *rest)
    assert run.reason[1:] in Reader(page).text
    assert Reader(page).headings[:-2] == parts
    assert not re.search(r'd="[^"]*(nan|inf)', page)


def test_unstable_gains_get_no_predicted_curve():
    run, *rest = applied()[0]
    wild = (Gains(kp=1e3, ki=1e5),) * 2
    unstable = run.measures.model_copy(update={"stable": False, "load_iae": None})
    page = render(run.changed(old_gains=wild, old_measures=unstable), *rest)
    assert ">new gains<" in page and ">old gains<" not in page
    design = run.design.model_copy(update={"gains": wild})
    assert ">new gains<" not in render(run.changed(design=design, measures=unstable), *rest)


def test_a_decoupler_is_listed():
    run, *rest = applied()[0]
    one, cross = Path(num=(1.0,), den=(1.0,)), Path(num=(-0.1,), den=(2.0, 1.0))
    design = run.design.model_copy(
        update={"compensators": Compensators(decoupler=((one, cross), (cross, one)))}
    )
    assert ["Decoupler, bottom to top", "-0.1 / (2s + 1)"] in Reader(
        render(run.changed(design=design), *rest)
    ).rows


def with_text_everywhere(text):
    run, site, record, audit = applied()[0]
    names = tuple(f"{text}{k}" for k in range(2))
    loops = tuple(
        loop.model_copy(update={"name": name, "unit": text})
        for loop, name in zip(site.loops, names, strict=True)
    )
    said = dict.fromkeys(("site", "reason", "started_by", "applied_by", "override"), text)
    return render(
        run.changed(loops=names, warnings=(text,), **said),
        site.model_copy(update={"name": text, "loops": loops}),
        record,
        [entry.model_copy(update={"who": text}) for entry in audit],
    )


def test_users_text_stays_text():
    plain, marked = Reader(with_text_everywhere("-plain-")), Reader(with_text_everywhere(MARKUP))
    assert marked.tags == plain.tags
    assert marked.text.count(MARKUP) == plain.text.count("-plain-") > 30


def test_in_a_browser_it_loads_nothing_fits_the_paper_and_prints():
    marked = {text: with_text_everywhere(text) for text in (MARKUP, "TIC_101_" * 7)}
    with chromium() as browser:
        page, requests, complaints = browser.new_page(viewport={"width": 688, "height": 1000}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.emulate_media(media="print")
        for text, content in marked.items():
            page.set_content(content)
            assert page.inner_text("h1") == text
            assert page.evaluate("document.documentElement.scrollWidth") <= 688
        page.set_content(render(*applied()[0]))
        pages = len(re.findall(rb"/Type /Page\b", page.pdf(prefer_css_page_size=True)))
    assert (requests, complaints) == ([], [])
    assert 3 <= pages <= 5


@pytest.fixture
def stored():
    run, site, record, audit = applied()[0]
    with Store() as store:
        store.add(run, site, audit[0])
        store.save_record(run.id, record)
    return run


def test_the_command_writes_the_page_to_a_file_or_a_pipe(stored, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, printed, _ = run_command(capsys, "report", stored.id, "--json")
    path = tmp_path / f"{stored.id}.html"
    assert (code, json.loads(printed)) == (0, {"id": stored.id, "state": "applied", "report": str(path)})
    assert run_command(capsys, "report", stored.id, "-o", "-")[:2] == (0, path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["-o", "absent/page.html"], "cannot be written"), (["-o", "-", "--json"], "share")],
)
def test_a_place_that_cannot_take_the_page_is_explained(
    stored, capsys, tmp_path, monkeypatch, options, cause
):
    monkeypatch.chdir(tmp_path)
    code, _, complaint = run_command(capsys, "report", stored.id, *options)
    assert code == 2 and cause in complaint


def test_an_unknown_run_writes_nothing(capsys, tmp_path):
    code, _, complaint = run_command(capsys, "report", "r404", "-o", tmp_path / "page.html")
    assert code == 2 and "r404" in complaint and not (tmp_path / "page.html").exists()


def test_a_doubtful_model_is_named_beside_its_gains():
    (run, site, *rest), *_ = applied(ONE_LOOP)
    assert "The model's verdict is" not in Reader(render(run, site, *rest)).text
    found, against = run.identification, -1 if run.design.gains[0].kp > 0 else 1
    found = found.model_copy(update={"model": found.model.model_copy(update={"directions": (against,)})})
    run = run.changed(identification=found, verdict=Verdict(grade="uncertain", reason=MARKUP))
    page = Reader(render(run, site, *rest))
    tuning = page.text.partition("1. Tuning")[2].partition("2. Verification")[0]
    assert f"The model's verdict is uncertain. {MARKUP}" in tuning and "opposite sign" in tuning
    assert "i" not in page.tags
