"""What a user's type checker sees."""

import inspect
import re

import pytest
from mypy import api

from docs.make_reference import members, public
from tests.helpers import ROOT
from tests.test_docs import BLOCK, PAGES

START = """import jaxalt as ja
model, data = ja.Model("weibull"), ja.Data([1, 2], [1, 0])
fit, plan = ja.fit(model, data), ja.Plan(9)
life: float = round(fit.estimate(ja.Quantile(0.1)).lower, 2)
first: float = fit.estimate(ja.Reliability([1, 2])).value[0] + model.log_likelihood(fit, data)
"""
MISTAKES = {
    "ja.Plan(9, stop=2.0)": "arg-type",
    'ja.Quantile("B10")': "arg-type",
    "fit.cov.shaep": "attr-defined",
    "fit.estimate('shape').se.shaep": "attr-defined",
    "fit.model.famly": "attr-defined",
    "fit.estimate('shape').lowr": "attr-defined",
    "fit.life_table(levle=0.9)": "call-arg",
    "ja.fit(model, 'test.csv')": "call-overload",
    "ja.Steps([1, 2], [5])": "arg-type",
    "ja.Earlier(5, ja.AtFailures(3))": "arg-type",
    "ja.simulate(model, fit, plan).tiem": "attr-defined",
    "ja.study(model, 2.0, plan)": "arg-type",
    "ja.study(model, fit, plan).estimates['shape'].maen": "attr-defined",
    "ja.design.optimize(model, fit, plan, ja.Quantile(0.1))": "arg-type",
    "ja.plot.residuals(fit).set_titel": "attr-defined",
}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """(file, line, text, code) of each error in the manual's examples and in the mistakes."""
    folder = tmp_path_factory.mktemp("typed")
    (folder / "mistakes.py").write_text(START + "\n".join(MISTAKES))
    for page in PAGES:
        blocks = BLOCK.findall(page.read_text("utf-8"))
        code = [text for _, language, text in blocks if language == "python"]
        (folder / f"page_{page.stem}.py").write_text("\n".join(code), "utf-8")
    (folder / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = silent\ncheck_untyped_defs = True\n"
    )
    options = ["--config-file", folder / "mypy.ini", "--cache-dir", folder / "cache"]
    output, crash, _ = api.run([*map(str, [*options, *folder.glob("*.py")])])
    assert not crash
    return re.findall(r"(\w+)\.py:(\d+): error: (.*)  \[([\w-]+)\]", output)


@pytest.mark.slow
def test_mypy_accepts_the_manual_and_rejects_mistakes(errors):
    assert not (wrong := [error for error in errors if error[0] != "mistakes"]), str(wrong)
    lines = (START + "\n".join(MISTAKES)).splitlines()
    assert {lines[int(line) - 1]: code for _, line, _, code in errors} == MISTAKES


def test_no_public_signature_says_any():
    vague = set()
    for name, item in public():
        own = (
            [getattr(each, "fget", each) for _, each in members(item)]
            if inspect.isclass(item)
            else []
        )
        for each in filter(inspect.isfunction, [item, item.__init__, *own]):
            vague |= {name for x in each.__annotations__.values() if str(x) == "typing.Any"}
    # A CustomModel's data can be any tree of arrays, and only the file knows what it holds.
    assert vague == {"ja.check_derivatives", "ja.simulate", "ja.load"}
