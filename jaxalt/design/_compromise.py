"""Three-level compromise plans."""

from collections.abc import Mapping

from jaxalt._errors import InputError, probability
from jaxalt._numerics.arrays import Scalar
from jaxalt._plans.numbers import Free, Midway, Several, level_table
from jaxalt._plans.profiles import Groups


def compromise(levels: Mapping[str, Several], *, middle_share: float | None = None) -> Groups:
    """Three groups, the middle one halfway between the others on the scale of the law.

    An optimum plan has too few levels to show that the life-stress law is wrong. A compromise
    gives up some precision for that check. Pass the result to `Plan` as its stress.

    Args:
        levels: The mild and the severe level of each stress, such as
            `{"temp_C": [ja.Free(50, 120), 120]}`.
        middle_share: The share of the units at the middle level, leaving the other two free.
            By default the shares are 4:2:1, from mild to severe.
    """
    table = level_table(levels)
    if any(len(ends) != 2 for ends in table.values()):
        raise InputError("A compromise takes two levels of each stress: the mild and the severe.")
    shares: list[Scalar] = [4 / 7, 2 / 7, 1 / 7]
    if middle_share is not None:
        shares = [Free(), probability("middle_share", middle_share), Free()]
    return Groups({name: [low, Midway(), high] for name, (low, high) in table.items()}, shares)
