"""`jaxalt fit`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jaxalt as ja
from jaxalt._cli.arguments import COLUMNS
from jaxalt._cli.common import Output, Parts, check_outputs, family_of, save_plots
from jaxalt._display.report import Report, Section
from jaxalt._display.tables import Table
from jaxalt._errors import FitError, InputError, warn
from jaxalt._model.targets import label_of, query_of


@dataclasses.dataclass(frozen=True, repr=False)
class _Estimates(Report):
    """A fit with the estimates that were asked for."""

    fit: ja.Fit
    estimates: list[ja.Estimate]

    def _table(self) -> Table:
        rows = [row for each in self.estimates for row in each._rows()]
        return Table(rows, self.estimates[0]._caption)

    def _notes(self) -> list[str]:
        notes = {each.note for each in self.estimates}
        if len(notes) == 1:
            return [*self.fit.notes, *filter(None, notes)]
        return [*self.fit.notes, *(f"{x.name}: {x.note}" for x in self.estimates if x.note)]

    def _facts(self) -> dict[str, Any]:
        how = {name: getattr(self.estimates[0], name) for name in ("level", "method", "side")}
        return self.fit._facts() | how | {"notes": self._notes()}

    def _sections(self) -> list[Section]:
        return [self.fit._heading(), self._table(), "\n".join(self._notes())]


def _mapping(flag: str, pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag} gives the same name twice.")
    return dict(pairs)


def _models(args: Any) -> list[ja.Model]:
    acceleration: Any = ja.AccelerationFactor() if args.acceleration_factor else None
    if args.stress or args.interaction:
        if acceleration:
            raise InputError("Give either --stress or --acceleration-factor, not both.")
        pairs = [text.split(":") for text in args.interaction]
        acceleration = ja.LifeStress(_mapping("--stress", args.stress), interactions=pairs)
    elif not acceleration and (args.steps or args.profiles or args.at):
        raise InputError("Say how stress acts, with --stress NAME=LAW or --acceleration-factor.")
    names = [k for text in args.family for k in ([text] if ".py" in text else text.split(","))]
    options = {"fixed": _mapping("--fixed", args.fixed), "history": args.history}
    return [ja.Model(family_of(k.strip()), acceleration, **options) for k in names or ["weibull"]]


def _data(args: Any) -> ja.Data:
    given = {k: getattr(args, k) for k in ("profiles", "decimal", "delimiter", "encoding", "sheet")}
    for column in COLUMNS:
        given[column] = False if getattr(args, column) == "none" else getattr(args, column)
    given["failed"] = args.failed or None
    if args.changes and not args.steps:
        raise InputError("--changes needs --steps NAME=X,... with the level of each step.")
    steps = ja.Steps(_mapping("--steps", args.steps), args.changes) if args.steps else None
    if not args.example:
        return ja.read(args.path, steps, **given)
    if steps or any(value is not None for value in given.values()):
        raise InputError("A bundled example knows its own columns and steps.")
    return ja.example_data(args.example)


def _targets(args: Any, at: Any) -> list[Any]:
    kinds = {ja.Quantile: args.quantile, ja.Reliability: args.reliability, ja.Hazard: args.hazard}
    targets = [kind(number, at) for kind, numbers in kinds.items() for number in numbers]
    targets += [ja.Mean(at)] * args.mean
    return targets or ([ja.Quantile(0.1, at)] if at else [])


def _plots(args: Any, fit: ja.Fit, at: Any, targets: list[Any]) -> list[Callable[[], object]]:
    def panel(plot: Any, *extra: Any, **options: Any) -> Any:
        return functools.partial(plot, fit, *extra, level=args.level, **options)

    p = (args.quantile or [0.1])[0]
    figures = [
        (args.plot, [panel(ja.plot.probability, at=at)]),
        (
            args.life_stress_plot,
            [panel(ja.plot.life_stress, at=at, stress=k, p=p) for k in at or ()],
        ),
        (args.profile_plot, [panel(ja.plot.profile, each) for each in targets or fit.params]),
    ]
    return [functools.partial(save_plots, path, panels) for path, panels in figures if path]


def run(args: Any) -> Output:
    """The command's output."""
    check_outputs(args.path, args.save, plots=[args.plot, args.life_stress_plot, args.profile_plot])
    models, data, at = _models(args), _data(args), _mapping("--at", args.at) or None
    if args.life_stress_plot and not at:
        raise InputError("--life-stress-plot needs use conditions: --at NAME=VALUE.")
    for target in (targets := _targets(args, at)):
        query_of(models[0], target)
    parts = Parts()
    if len(models) > 1:
        parts.extras["ranking"] = ranking = ja.rank(models, data)
    fit = ranking.best if parts.extras else ja.fit(models[0], data)
    options = {k: getattr(args, k) for k in ("level", "method", "side", "replicates", "seed")}

    def estimate(target: Any) -> ja.Estimate:
        try:
            return fit.estimate(target, **options)
        except FitError as error:
            parts.failed(f"{args.method} limits for {label_of(target)}", error)
        plain = fit.estimate(target, level=args.level, side=args.side)
        return dataclasses.replace(plain, lower=math.nan, upper=math.nan, method=args.method)

    estimates = [estimate(target) for target in (*fit.params, *targets)]
    for test in ("test_life_stress", "test_common_shape"):
        if getattr(args, test):
            parts.add(test, getattr(fit, test), needed=False)
    if args.form in ("csv", "latex"):
        for note in fit.notes:
            warn(note)
    steps = [functools.partial(fit.save, args.save)] if args.save else []
    return parts.output(
        _Estimates(fit, estimates), args.form, [*steps, *_plots(args, fit, at, targets)]
    )
