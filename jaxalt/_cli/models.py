"""The model that a command's flags describe."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TypeVar

import jaxalt as ja
from jaxalt._accelerations.effect import Acceleration
from jaxalt._cli.common import family_of
from jaxalt._errors import InputError

T = TypeVar("T")


def mapping(flag: str, pairs: Sequence[tuple[str, T]]) -> dict[str, T]:
    """The values of a repeated NAME=VALUE flag."""
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag} gives the same name twice.")
    return dict(pairs)


def models_of(args: Namespace, *, stressed: bool) -> list[ja.Model]:
    """A model for each family. `stressed` says that other flags speak of stress."""
    acceleration: Acceleration | None = (
        ja.AccelerationFactor() if args.acceleration_factor else None
    )
    if args.stress or args.interaction:
        if acceleration:
            raise InputError("Give either --stress or --acceleration-factor, not both.")
        pairs = [text.split(":") for text in args.interaction]
        acceleration = ja.LifeStress(mapping("--stress", args.stress), interactions=pairs)
    elif not acceleration and stressed:
        raise InputError("Say how stress acts, with --stress NAME=LAW or --acceleration-factor.")
    names = [k for text in args.family for k in ([text] if ".py" in text else text.split(","))]
    options = {"fixed": mapping("--fixed", args.fixed), "history": args.history}
    return [ja.Model(family_of(k.strip()), acceleration, **options) for k in names or ["weibull"]]
