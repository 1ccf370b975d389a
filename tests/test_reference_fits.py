import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxalt as ja
from benchmarks import closed_form, solver
from benchmarks.derivatives import autodiff, largest_difference, points
from benchmarks.papers import PAPERS, split
from tests.helpers import ROOT, cases, data_of, derivatives, model_of, reference

PUBLIC = ROOT.parent / "shared" / "data"
HAVE_PUBLIC = (PUBLIC / "fits.json").exists()


@pytest.mark.parametrize("entry", reference("fits.json"), ids=lambda entry: entry["name"])
def test_the_papers_fits(entry):
    model, data = model_of(entry), data_of(entry)
    fit = ja.fit(model, data)
    assert list(model.parameters) == entry["order"]
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-8)
    assert fit.params == pytest.approx(entry["params"], rel=1e-6)
    assert fit.se == pytest.approx(entry["se"], rel=1e-6)
    assert_allclose(fit.information, entry["observed_information"], rtol=1e-6)
    there = entry["elsewhere"]
    value, score, hessian = derivatives(model, there["params"], data)
    assert value == pytest.approx(there["loglik"], abs=1e-8)
    assert_allclose(score, there["score"], rtol=1e-6)
    assert_allclose(hessian, there["hessian"], rtol=1e-6)


@pytest.mark.skipif(not HAVE_PUBLIC, reason="the public data sets are not in ../shared/data")
@pytest.mark.parametrize(
    "entry",
    cases(
        json.loads((PUBLIC / "fits.json").read_text()) if HAVE_PUBLIC else [{"name": "absent"}],
        slow=lambda entry: entry["name"].endswith(("/lognormal", "/exponential")),
    ),
    ids=lambda entry: entry["name"],
)
def test_published_data(entry):
    fit, wanted = ja.fit(model_of(entry), data_of(entry, PUBLIC)), entry["quantile"]
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-7)
    for name, value in entry["params"].items():
        assert fit.params[name] == pytest.approx(value, abs=1e-5 * entry["se"][name])
    assert fit.se == pytest.approx(entry["se"], rel=1e-5)
    quantile = fit.estimate(ja.Quantile(wanted["p"], at=wanted["at"]))
    assert (quantile.value, quantile.se) == pytest.approx((wanted["value"], wanted["se"]), rel=1e-5)


@pytest.mark.parametrize("name", PAPERS)
def test_closed_forms_equal_autodiff(name):
    paper, thetas = PAPERS[name], points(name, 8)
    data = ja.simulate(paper.model, paper.params, paper.plan(100))
    by_hand = closed_form.derivatives(name, thetas, split(data))
    assert largest_difference(autodiff(name, data)(thetas), by_hand) < 1e-10


@pytest.mark.parametrize("name", cases(PAPERS, slow=lambda name: name not in ("lomax", "rayleigh")))
def test_fit_finds_what_scipy_finds_on_the_hardest_samples(name):
    paper = PAPERS[name]
    study = ja.study(paper.model, paper.params, paper.plan(100), replicates=1000)
    spread = np.nan_to_num(np.trace(study.cov, axis1=1, axis2=2))
    lost = np.flatnonzero(~study.ok)[:4]
    row = solver.audit(name, [*lost, *np.argsort(-spread)[:6]])
    assert (row["converged"], row["no maximum"]) == (6, len(lost))
    assert row["below SciPy"] == row["runaway called converged"] == row["missed a maximum"] == 0
