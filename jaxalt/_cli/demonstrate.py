"""`jaxalt demonstrate`."""

from argparse import Namespace

import jaxalt as ja
from jaxalt._cli.common import Output, Parts
from jaxalt._cli.models import mapping, models_of
from jaxalt._errors import InputError


def run(args: Namespace) -> Output:
    """The command's output."""
    model, *others = models_of(args, stressed=bool(args.at or args.test_at))
    if others:
        raise InputError("A demonstration takes one family.")
    target = ja.Reliability(args.life, mapping("--at", args.at))
    test = {
        "stress": mapping("--test-at", args.test_at) or None,
        "n": args.units,
        "time": args.time,
    }
    found = ja.design.demonstration(
        model, target, args.reliability, level=args.level, failures=args.failures, **test
    )
    return Parts().output(found, args.form, [])
