"""What makers, airlines and flight recorders call their columns."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from gaspath.tables.names import key, split_unit


class Meaning(NamedTuple):
    role: str | None = None
    """A key of `[table]`, a section of the config, "flag" or "health"."""
    name: str | None = None
    """The built-in engine's name for it, if it has one."""
    typical: float = 0.0
    si_unit: str = ""


# The first pattern that a name fits gives its meaning. CFM's and GE's names start with Z or I.
# Rolls-Royce's stations have two or three digits, and Pratt & Whitney's a point, which is dropped.
_MEANINGS: dict[str, tuple[Any, ...]] = {
    "(engine|eng|unit|serial|asset)(id|no|nr|number|serial|serialnumber|sn)?|esn": ("engine",),
    "(aircraft|acft|a/?c|tail)(id|no|nr|number|reg|registration|tail)?|reg(istration)?": (
        "aircraft",
    ),
    "(flight|cycle)s?(no|nr|number|count|sincenew)?|e?csn|ecyc": ("time",),
    "t|(flight|report|event|utc|gmt|lcl|local)?(date|time|datetime|timestamp)(utc)?|utc|gmt": (
        "time",
    ),
    "snapshot": ("snapshot",),
    "maintenance.*|work|action": ("maintenance",),
    "(fan|lpc|hpc|hpt|lpt)(eff|flow)(mod)?": ("health",),
    "fn|(net)?thrust": ("outputs", "Fn_N", 30e3, "N"),
    "t4[01]?": ("outputs", "T4_K", 1600, "K"),
    "sm(fan|lpc|hpc)?": ("outputs",),
    r"i(be|bp|aie?|aiwg?|vs|hpsov)\d*|[ewntc]ai\d?|blv|ebld|.*anti?ice.*|pack\d?": ("flag",),
    "(eng(ine)?)?bleed(air|valve)?(on|open|status|switch)?|iso(lation)?valve": ("flag",),
    "(z|p|press(ure)?|std)?alt(itude)?(std|p|msl)?": ("conditions", "alt_m", 7000, "m"),
    "mach(no|number)?|mn|z?xm": ("conditions", "mach"),
    "z?tt?(2|12|20|1a)|tt[01]|tat|total(air)?temp(erature)?": ("conditions", "T2_K", 265, "K"),
    "z?tamb|ts0|sat|(static|ambient)(air)?temp(erature)?": ("conditions", "Tamb_K", 250, "K"),
    "t[01]|oat|(outside)?airtemp(erature)?": ("conditions", "air_K", 265, "K"),
    "z?pamb|ps?0": ("conditions", "Pamb_Pa", 55e3, "Pa"),
    "z?pt?(2|20)|pt[01]": ("conditions", "P2_Pa", 55e3, "Pa"),
    "p1|ps[12]": ("conditions", None, 55e3, "Pa"),
    "x?n[1fl](a|act|actual|ind|indicated)?|nfan|fanspeed|z?pcn12i?": (
        "conditions",
        "N1_rpm",
        3000,
        "rpm",
    ),
    "n[1fl](c|corr|k)|nfancorr": ("conditions", None, 3000, "rpm"),
    "dtisa": ("conditions", "dTisa_K"),
    "tra|pla|throttle|vafn|vbv|vsv": ("conditions",),
    "x?n[2c](a|act|actual|ind|indicated)?|corespeed|zpcn25": ("sensors", "N2_rpm", 12e3, "rpm"),
    "n[3h](a|act|actual)?": ("sensors", "N3_rpm", 12e3, "rpm"),
    "ni": ("sensors", None, 8e3, "rpm"),
    "z?wf(uel|36|e)?|ff|fuel(flow)?(rate)?": ("sensors", "Wf_kg_s", 0.7, "kg/s"),
    "epr(a|act|actual)?": ("sensors", "EPR"),
    r"z?tt?(1\d|21)": ("sensors", "T13_K", 290, "K"),
    r"z?tt?2\d": ("sensors", "T25_K", 360, "K"),
    r"z?tt?3\d?|cdt": ("sensors", "T3_K", 810, "K"),
    r"z?tt?4\d5?|(egt|itt|tgt)(a|act|actual)?|exhaustgastemp(erature)?": (
        "sensors",
        "T45_K",
        1100,
        "K",
    ),
    r"z?tt?5\d?|tt7": ("sensors", "T5_K", 720, "K"),
    r"z?pt?(1\d|125|160|21)": ("sensors", "P13_Pa", 75e3, "Pa"),
    r"z?pt?(5\d?|49)|pt7": ("sensors", "P5_Pa", 75e3, "Pa"),
    r"z?ps(1\d|21|5\d?)": ("sensors", None, 75e3, "Pa"),
    r"z?p[ts]?2\d": ("sensors", "P25_Pa", 150e3, "Pa"),
    r"z?ps3\d?|pb|cdp": ("sensors", "Ps3_Pa", 2e6, "Pa"),
    r"z?pt?3\d?": ("sensors", "P3_Pa", 2e6, "Pa"),
    "p[ts]?40?": ("sensors", None, 2e6, "Pa"),
    r"z?p[ts]?4\d": ("sensors", "P45_Pa", 500e3, "Pa"),
}

METRIC = {
    "K": ["K", "degC"],
    "Pa": ["Pa", "kPa", "bar", "psia"],
    "kg/s": ["kg/s", "kg/h"],
    "m": ["m", "km", "ft"],
    "N": ["N", "kN"],
}
IMPERIAL = {
    "K": ["degR", "degF"],
    "Pa": ["psia"],
    "kg/s": ["lbm/s", "lbm/h"],
    "m": ["ft", "kft"],
    "N": ["lbf"],
}

_SPELLINGS = {
    key(unit).replace("/", ""): unit
    for units in (*METRIC.values(), *IMPERIAL.values())
    for unit in units
}
_SPELLINGS |= {"c": "degC", "f": "degF", "r": "degR", "psi": "psia", "feet": "ft", "s": "s"}
_SPELLINGS |= {"pph": "lbm/h", "pps": "lbm/s", "lbh": "lbm/h", "lbhr": "lbm/h", "lbshr": "lbm/h"}
_SPELLINGS |= {"kph": "kg/h", "kghr": "kg/h", "m2": "m^2", "in2": "in^2", "frac": "", "mach": ""}
_SPELLINGS |= {"rpm": "rpm", "pct": "%", "percent": "%", "%rpm": "%", "mb": "mbar"}


def spelled_unit(text: str) -> str | None:
    """A unit as a config has it, from the way that a heading or a recorder spells it."""
    return _SPELLINGS.get(key(text).replace("/", ""))


def stem_and_unit(heading: str) -> tuple[str, str | None]:
    """What is left of a heading without its case, marks and unit; and a unit that it ends in."""
    stem, unit = split_unit(heading)[0], None
    suffix = re.fullmatch(r"(.+?)[_ ]((?:kg|lbm)[_/ ][sh]|[a-zA-Z]+2?)", stem)
    if suffix and key(suffix[2]) != "mach" and (unit := spelled_unit(suffix[2])) is not None:
        stem = suffix[1]
    return re.sub(r"^(sensed|measured|meas)|\.", "", key(stem)), unit


def meaning(heading: str) -> Meaning:
    stem = stem_and_unit(heading)[0]
    fits = (found for pattern, found in _MEANINGS.items() if re.fullmatch(pattern, stem))
    return Meaning(*next(fits, ()))


def column_for(name: str, columns: Mapping[str, str | None]) -> str | None:
    """Which column is the built-in engine's `name`. Each comes with its `name` in the config."""
    declared = (column for column, given in columns.items() if (given or column) == name)
    alike = (column for column, given in columns.items() if meaning(given or column).name == name)
    return next(declared, None) or next(alike, None)
