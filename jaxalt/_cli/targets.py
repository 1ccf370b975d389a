"""The use conditions and targets that the flags of `fit` ask for."""

import itertools
from argparse import Namespace

import jaxalt as ja
from jaxalt._cli.models import mapping
from jaxalt._errors import InputError
from jaxalt._targets.targets import Conditions, LifeTarget


def conditions(args: Namespace) -> list[Conditions | None]:
    """Each combination of the levels given, or the one cycle through them, or None alone."""
    levels: dict[str, list[float]] = {}
    for name, values in args.at:
        levels.setdefault(name, []).extend(values)
    if args.cycle:
        if not levels:
            raise InputError("--cycle needs --at NAME=X,... with the level of each step.")
        return [ja.Cycle({k: x if len(x) > 1 else x[0] for k, x in levels.items()}, args.cycle)]
    return [
        dict(zip(levels, row, strict=True)) or None for row in itertools.product(*levels.values())
    ]


def targets_at(args: Namespace, at: Conditions | None) -> list[LifeTarget]:
    """The targets under one set of use conditions. With none named, it is B10 life."""
    if args.given is not None and not (args.reliability or args.failure_probability):
        raise InputError("--given is for --reliability or --failure-probability.")
    if args.hours is not None and not args.failure_rate:
        raise InputError("--hours is for --failure-rate.")
    targets: list[LifeTarget] = [
        *(ja.Quantile(p, at) for p in args.quantile),
        *(ja.Reliability(t, at, given=args.given) for t in args.reliability),
        *(ja.FailureProbability(t, at, given=args.given) for t in args.failure_probability),
        *(ja.Hazard(t, at) for t in args.hazard),
        *(ja.FailureRate(t, at, hours=args.hours) for t in args.failure_rate),
        *[ja.Mean(at)] * args.mean,
    ]
    if at and not targets:
        targets.append(ja.Quantile(0.1, at))
    return [
        *targets,
        *([ja.LifeRatio(at, mapping("--versus", args.versus))] if args.versus else []),
    ]
