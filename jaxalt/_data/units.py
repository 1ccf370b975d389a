"""The words and the unit in a column's heading."""

import re
import unicodedata

_SPELLINGS = {
    "hours": "h hr hrs hour hours std stunden heures",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "days": "d day days",
    "weeks": "wk wks week weeks",
    "months": "month months",
    "years": "yr yrs year years",
    "cycles": "cyc cycle cycles",
    "kilocycles": "kcycles kilocycles",
    "km": "km kilometers kilometres",
    "miles": "mi miles",
    "°C": "c °c oc degc celsius",
    "°F": "f °f degf fahrenheit",
    "K": "k °k degk kelvin",
    "%": "% %rh",
    "V": "v vdc vac",
}
_OTHERS = "kV mV A mA W kW Hz kHz Pa kPa MPa psi ksi bar N kN Nm g Grms kg lb rpm mm kV/mm"
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_UNITS |= {unit.casefold(): unit for unit in _OTHERS.split()}

HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0}
HOURS |= {"months": 730.5, "years": 8766.0}
LIFE_UNITS = {*HOURS, "cycles", "kilocycles", "km", "miles"}
_SHORT = ("day", "hr", "hrs", "wk", "wks", "yr", "yrs")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def heading_key(heading: str) -> str:
    """What matters of a column's heading: not its case, nor spaces against underscores."""
    return " ".join(unicodedata.normalize("NFKC", heading).replace("_", " ").casefold().split())


def unit_named(text: str) -> str | None:
    """The usual spelling of a unit, if `text` is one."""
    key = heading_key(text).strip("()[]. ").removeprefix("in ")
    return _UNITS.get(re.sub(r"^deg(rees?)?\.? ", "°", key).replace(" ", ""))


def words_of(heading: str, *, brackets: bool = False) -> list[str]:
    """A heading's words in lower case, without those in brackets unless they are asked for."""
    text = unicodedata.normalize("NFKC", heading if brackets else _BRACKETS.sub(" ", heading))
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold())


def unit_in(heading: str) -> str | None:
    """The unit that a heading states, as in `Time (h)`, `temp_C` or `Hours to failure`."""
    if bracketed := _BRACKETS.findall(heading):
        # What is not plainly a unit, such as `1000 h`, is kept as it is written.
        return unit_named(bracketed[-1]) or bracketed[-1].strip() or None
    words = words_of(heading)
    if any(word.isdigit() or word in ("thousand", "thousands", "log", "ln") for word in words):
        return None
    spelled = [
        unit for word in words if (len(word) > 3 or word in _SHORT) and (unit := _UNITS.get(word))
    ]
    last = _UNITS.get(words[-1]) if len(words) == 2 or words[-2:-1] == ["in"] else None
    return spelled[0] if len(spelled) == 1 else last


def same_name(heading: str, name: str) -> bool:
    """Whether `name` is `heading` but for punctuation, or but for its unit."""
    wanted = words_of(name, brackets=True)
    words = words_of(heading)
    bare = words[:-1] if words and words[-1] in _UNITS else words
    return bool(wanted) and wanted in (words, bare, words_of(heading, brackets=True))
