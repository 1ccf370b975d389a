"""Reports, as text and in a browser."""

import os
import re
import shutil
import subprocess

import pytest
from scipy import stats

import jaxalt as ja
from jaxalt._cli.main import main
from jaxalt._examples import example_path
from tests.helpers import ARRHENIUS, motorettes

HOSTILE = "<script>document.title='run'</script><img src=x>$\\bad{$"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    text = example_path("motorettes_class_b", ".csv").read_text().replace("temp_C", HOSTILE)
    (folder / "a <b>.csv").write_text(f"<i>Oven 3\n{text}")
    flags = ["--stress", f"{HOSTILE}=arrhenius_celsius", "--at", f"{HOSTILE}=130"]
    assert main(["fit", str(folder / "a <b>.csv"), *flags, "--report", str(folder / "r.html")]) == 0
    return folder / "r.html"


def test_a_fits_page_is_whole_and_keeps_text_as_text(page):
    text = page.read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", text) == [
        *("Warnings", "Data", "Model", "Life at use", "Separate fits at each level"),
        *("Model checks", "How this was made", "The rows as read"),
    ]
    assert not re.search("<script|<i>|<b>.csv|src=x>", text)
    assert [source[:10] for source in re.findall('src="(.*?)"', text)] == ["data:image"] * 4
    for words in ("0.837939 eV / (k * (", "22797", "jaxalt fit ", "the life-stress law holds"):
        assert words in text
    assert f"{2 * stats.norm.sf(0.83794 / 0.059998):.3g}"[-4:] in text
    # SciPy's own censored fit at 190 C.
    alone = stats.CensoredData([408, 408, 1344, 1344, 1440], right=[1680] * 5)
    assert f">{stats.weibull_min.fit(alone, floc=0)[0]:.4g}<" in text


def test_the_page_in_a_browser(page, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed.")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]

    def show(action):
        command = [browser, *flags, action, page.as_uri()]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    document = show("--dump-dom")
    assert "<title>Life test: a &lt;b&gt;.csv</title>" in document
    assert (document.count("<img"), document.count("<script")) == (4, 0)
    show(f"--print-to-pdf={tmp_path / 'r.pdf'}")
    assert 2 < len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "r.pdf").read_bytes())) < 9


def test_reports_from_python(tmp_path):
    fit = ja.fit(ARRHENIUS, motorettes())
    text = ja.report(fit, tmp_path / "r.html", at={"temp_C": 130}, side="lower")
    assert text == (tmp_path / "r.html").read_text("utf-8")
    assert "B1 life at temp_C=130" in text
    plan = ja.Plan(60, ja.Groups({"temp_C": [170, 220]}), ja.AtTime(5000))
    design = ja.design.assess(ARRHENIUS, fit, plan, ja.design.GAV())
    assert "95% limits to expect" in ja.report(design)
    with pytest.raises(ja.InputError, match="only a path"):
        ja.report(design, at={"temp_C": 130})
