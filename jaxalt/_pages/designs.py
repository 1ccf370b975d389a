"""The report of a plan."""

import functools
from collections.abc import Sequence

from jaxalt import plot
from jaxalt._declared import inner
from jaxalt._display.report import Report, contents
from jaxalt._model.wording import equations
from jaxalt._pages.page import Page
from jaxalt.design._result import Design
from jaxalt.design._sensitivity import Sensitivity


def design_page(design: Design, title: str | None, extras: Sequence[Report] = ()) -> Page:
    """The page for a design, with any sensitivity table or check by simulation."""
    page, model = Page(title or "Life test plan"), inner(design).search.model
    heading, _, *details = contents(design).sections()
    page.warnings += design.warnings
    page.heading("Plan")
    page.add([heading, *details])
    page.heading("Planning values")
    for theta in inner(design).thetas[:10]:
        page.verbatim(equations(model, model.named(theta.tolist()), None))
    page.add(
        [f"These are the first 10 of {len(inner(design).thetas)} sets."]
        * (len(inner(design).thetas) > 10)
    )
    if inner(design).axes:
        page.heading("The cost of departing from it")
    for name in inner(design).axes:
        page.plot(
            f"plot of the criterion against {name}", functools.partial(plot.criterion, design, name)
        )
    for extra in extras:
        page.heading("Sensitivity" if isinstance(extra, Sensitivity) else "Check by simulation")
        page.add(contents(extra).sections())
        if isinstance(extra, Sensitivity):
            page.warnings += inner(extra)
            page.plot(
                "plot of efficiency", functools.partial(plot.sensitivity, extra, "efficiency")
            )
    return page
