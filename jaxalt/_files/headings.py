"""What a heading suggests about its column. The contents then confirm it, or bring a question."""

import re

from jaxalt._parts.units import LIFE_UNITS, unit_in, unit_named, words_of

_TIME = r"times?|ttf|tte|life|lifetimes?|age|duration|distance|mileage|readouts?|zeit|temps|t"
_FAILED = r"fail|fails|failed|failures?|events?|dead|deaths?|died|rejects?|delta|ausfall|broken"
_REMOVED = r"censored|suspended|suspensions?|removed|removals?|withdrawn|run ?outs?"
_PASSED = r"pass|passed|passes|survived|survivors?|surviving|good|ok|remaining|alive|running"
_NUMBER = r"(?:number|num|no|nr|n|#|count|qty|quantity|total)"
_THINGS = r"(?:units?|items|samples?|specimens|devices|parts|obs|observations|pcs|duts?)"
_FILLER = r"(?:bound|limit|endpoint|point|interval|of|inspection|date|the|value|censor\w*)"


def _counted(what: str) -> str:
    before = rf"(?:(?:{_NUMBER}|of|{_THINGS}|cum|cumulative|new|is|right) )*"
    return rf"{before}(?:{what})(?: (?:{_NUMBER}|{_THINGS}|times?))*"


def _edge(what: str) -> str:
    return rf"((time|test|{_FILLER}) )*({what})( (time|{_FILLER}))*"


# Each is matched against a heading's words, with any word for time or its unit written as "time".
_PATTERNS = {
    "last seen": r"(time )?(last|previous|prior) (inspect\w+|good|ok|pass\w*|seen\w*|time)( \w+)*",
    "lower": _edge(r"lower( end)?|low|left|l|lb|lo|tl"),
    "upper": _edge(r"upper( end)?|high|right|u|r|ub|hi|tu|tr|(first|found) (fail\w*|bad)"),
    "start": _edge(r"t?start\w*|begin\w*|from|install\w*"),
    "end": _edge(r"end|ended|ending|to|until|t?stop|finish\w*"),
    "entry": r"(time (at|of) )?(entry|left trunc\w+)( time)?",
    "truncation": r".*\btrunc\w*.*",
    "failures": _counted(_FAILED),
    "removed": _counted(_REMOVED),
    "passed": _counted(_PASSED),
    "tested": _counted(r"tested|on test|(at )?risk|sample size|ss|inspected|exposed|trials|total"),
    "count": (
        rf"counts?|qty|quantity|freq|frequency|n|weights?|wt|units|{_THINGS} count|"
        rf"{_NUMBER} ((of|in) )*({_THINGS}|group|state|events?)"
    ),
    "status": (
        r"(\w+ )*(status|state|result|outcome|indicator|cens\w*|f (or )?s|pass fail|p f)( \w+)*"
    ),
    "label": (
        r"(.* )?(id|serial|sn|s n|lot|batch|unit|specimen|sample|dut|wafer|chamber|oven|position|"
        r"slot|row|index|group|subset|board|channel|run)( (id|no|nr|number|#))?|no|nr|#"
    ),
    "stress": (
        r"(.* )?(temp\w*|degrees?|celsius|kelvin|volt\w*|humid\w*|rh|stress\w*|load|current|"
        r"pressure|strain|force|power|field|speed|torque|vibration|accelerated)( .*)?"
    ),
}


def meanings(heading: str) -> set[str]:
    """The parts that a column with this heading might play."""
    words = [
        "time"
        if re.fullmatch(_TIME, word) or (len(word) > 1 and unit_named(word) in LIFE_UNITS)
        else word
        for word in words_of(heading)
    ]
    text = re.sub(r"time( time)+", "time", " ".join(words))
    text = re.sub(r"^(.+) h$", r"\1 time", text).replace("time time", "time")
    found = {name for name, pattern in _PATTERNS.items() if re.fullmatch(pattern, text)}
    unit = unit_in(heading)
    if unit and unit_named(unit) and unit not in LIFE_UNITS and "status" not in found:
        return {"stress"}
    if "time" in words:
        found -= {"status", "label", "stress", "count"}
    edges = {"last seen", "lower", "upper", "start", "end", "entry", "truncation"}
    if ("time" in words or (unit in LIFE_UNITS and not found)) and not found & edges:
        found.add("time")
    return found


def readout_time(heading: str) -> float | None:
    """The time in a heading such as `168`, `500 h` or `Fails at 1000 hrs`."""
    match = re.fullmatch(r"(\D*?)(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)(\D*)", heading)
    if not match:
        return None
    allowed = rf"{_TIME}|{_FAILED}|at|after|by|cum|cumulative|new|h|d"
    words = words_of(f"{match[1]} {match[3]}", brackets=True)
    if all(re.fullmatch(allowed, word) or unit_named(word) in LIFE_UNITS for word in words):
        return float(match[2].replace(",", ""))
    return None
