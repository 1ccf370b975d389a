"""`jaxalt design`."""

import functools
from pathlib import Path
from typing import Any

import jaxalt as ja
from jaxalt._cli.common import check_outputs, family_of, save_plots
from jaxalt._display.report import Bundle, Report
from jaxalt._errors import InputError
from jaxalt._files.spec import read_spec


def run(args: Any) -> str:
    """The command's output."""
    spec = read_spec(Path(args.path), "design", args.family and family_of(args.family))
    check_outputs(args.path, plots=[args.plot])
    if args.plot and not spec.plan._is_open:
        raise InputError("The plan has no free number to plot against.")
    options = dict(spec.options)
    if "criterion" not in options:
        raise InputError('The spec lacks a [design] criterion, such as criterion = {kind = "GAV"}.')
    grid, problem = options.pop("sensitivity", None), (spec.model, spec.params, spec.plan)
    best = (ja.design.optimize if spec.plan._is_open or len(options) > 1 else ja.design.assess)(
        *problem, **options
    )
    extras: dict[str, Report] = {}
    panels = [functools.partial(ja.plot.criterion, best, name) for name in best._axes]
    if grid is not None:
        floor = options.get("min_failures", 0.0)
        table = ja.design.sensitivity(*problem, best.criterion, grid, min_failures=floor)
        extras["sensitivity"] = table
        panels += [functools.partial(ja.plot.sensitivity, table, k) for k in (None, "efficiency")]
    if args.check is not None:
        extras["check"] = best.check(
            replicates=args.check, seed=args.seed or 0, progress=not args.quiet
        )
    if args.plot:
        save_plots(args.plot, panels)
    return Bundle(best, extras).render(args.form)
