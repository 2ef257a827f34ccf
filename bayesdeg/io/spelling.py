"""The ways in which people write numbers and dates."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesdeg.numerics.compiled import Array

BLANKS = " \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff\x1a"
NOTHING = r"n\.?/?a\.?|#n/a|#nv|<na>|nan|nat|null|none|missing|n\.?d\.?|[-\x{2013}\x{2014}]+|\.|\?"
#: What programs write for a lost label. "NA" and "-" may be real ones.
NO_LABEL = r"n/a|nan|<na>|#n/a|#name\?|#(?:div/0|ref|value|num|null)!"

#: Units of measure that may be typed after a number: those of a clock, and all others.
CLOCKS = r"h|hrs?|hours?|d|days?|weeks?|months?|years?|min|s|cycles?|km|mi|miles?"
MEASURES = (
    r"%|[mcn\x{b5}\x{3bc}u]?m|in|inch(?:es)?|mils?|thou|ft|[km]?g|ppm|m?[vaw]|m?ah|[mk]?(?:ohms?|\x{3a9})|db"
)
MEASURES += r"|bar|psi|[km]pa|\x{b0}[cf]|mm/s|m/km"
_SIDE = r"[<>\x{2264}\x{2265}]"
# A single letter needs its space, or the label 7A would be a number.
_MARKED = (
    rf"(?i)^(?:(?P<side>{_SIDE})=? *)?(?P<number>[-+.,]?\d[-+\d.,' e]*?)"
    r"(?P<measure> ?%| ?[^\d\s]{2,}| [^\d\s])?$"
)

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_CLOCK = r"(?:(?:,? +|T)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?)?"
_ZONE = r"\d:\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)"
_ISO = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?)?)?"
_DIGITS = r"(?P<a>\d{4}|\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?(?P<c>\d{4}|\d\d?)" + _CLOCK
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_NAMED = (
    rf"(?:[a-z]+,? )?(?:(?:{_DAY}[- /]?{_MONTH}|{_MONTH}[- ]{_DAY}),?[- /]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- ]\d{{4}})"
    r"(?:,? \d\d?:\d\d(?::\d\d)? ?(?:[ap]m)?)?"
)
#: Excel's way to show a month. It is not part of DATE, as SEP-01 is also the tag of a separator.
SHORT_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-(\d\d)"
DATE = f"{_ISO}|{_DIGITS}|{_NAMED}"


def matches(words: pa.Array, pattern: str) -> NDArray[np.bool_]:
    """Which words match in full, in any letter case."""
    return pc.match_substring_regex(words, f"(?i)^(?:{pattern})$").to_numpy(zero_copy_only=False)


def tidy(label: str) -> str:
    """A label without the differences that cannot be seen, which would split one unit in two."""
    return " ".join(unicodedata.normalize("NFC", label).translate(_NARROW).split())


def marks(words: pa.Array) -> tuple[pa.Array, NDArray[np.object_], NDArray[np.object_]]:
    """Words without the sign of a bound or the unit of measure around their number; and those two marks."""
    sides, measures = np.full((2, len(words)), "", dtype=object)
    marked = matches(words, rf"{_SIDE}.*\d|.*\d[{BLANKS}]?(?:{CLOCKS}|{MEASURES})")
    spaced = pc.replace_substring_regex(words.filter(marked), f"[{BLANKS}]", " ")
    parts = pc.extract_regex(pc.replace_substring(spaced, "\u2212", "-"), _MARKED)
    marked[marked] = valid = parts.is_valid().to_numpy(zero_copy_only=False)
    if not marked.any():
        return words, sides, measures
    side, number, measure = (parts.filter(valid).field(name) for name in ("side", "number", "measure"))
    sides[marked] = [{"\u2264": "<", "\u2265": ">"}.get(text, text) for text in side.to_pylist()]
    measures[marked] = [unicodedata.normalize("NFKC", text).strip() for text in measure.to_pylist()]
    return pc.replace_with_mask(words, marked, pc.utf8_trim(number, " ").cast(words.type)), sides, measures


def bracketed(name: str) -> str:
    """What stands in brackets at the end of a name, if anything."""
    return "".join(re.findall(r"[(\[] *([^()\[\]]+?) *[)\]]$", name))


def measure_name(measure: str) -> str:
    """One spelling for each unit of measure."""
    name = unicodedata.normalize("NFKC", measure).casefold().replace("\u03bc", "u")
    name = name.removesuffix("s") if len(name) > 2 and "/" not in name else name
    same = {"inch": "in", "inche": "in", "thou": "mil", "hr": "h", "hour": "h", "day": "d", "mile": "mi"}
    return same.get(name, name)


def numbers(words: pa.Array) -> tuple[Array, Array]:
    """Each word read with a decimal point, and with a decimal comma; NaN where it is no such number."""
    if not pc.all(pc.string_is_ascii(words)).as_py():
        words = pc.utf8_normalize(words, "NFKC")  # Full-width digits, no-break spaces.
        words = pc.replace_substring(pc.replace_substring(words, "\u2212", "-"), "\u2019", "'")
    return _numbers(words, ".", ","), _numbers(words, ",", ".")


def _numbers(words: pa.Array, mark: str, group: str) -> Array:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    if group == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Lakhs and crores.
    valid = matches(words, rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?")
    plain = words.filter(valid)
    for old, new in ((group, ""), (" ", ""), ("'", ""), (",", ".")):
        plain = pc.replace_substring(plain, old, new)
    values = np.full(len(words), np.nan)
    values[valid] = plain.cast(pa.float64()).to_numpy()
    return values


def iso(words: pa.Array) -> NDArray[np.bool_]:
    """Which words are dates as a workbook's real dates come out, like 2024-01-31."""
    return matches(words, _ISO)


def with_centuries(words: pa.Array) -> pa.Array:
    """Words with months such as Mar-17 written as Mar 2017. Years from 69 are in the 1900s, as in `dates`."""
    for years, century in ((r"69|[7-9]\d", 19), (r"\d\d", 20)):
        pattern = SHORT_MONTH.replace(r"\d\d", years)
        words = pc.replace_substring_regex(words, f"(?i)^{pattern}$", rf"\1 {century}\2")
    return words


def zoned(words: pa.Array) -> NDArray[np.bool_]:
    """Which timestamps state their time zone."""
    return matches(words, ".*" + _ZONE)


def dates(words: pa.Array) -> tuple[NDArray[np.datetime64], NDArray[np.datetime64]]:
    """Each word read with the day first, and with the month first; NaT where it is no such date."""
    day_first = np.full(len(words), np.datetime64("NaT", "us"))
    standard = iso(words)
    for chosen, form in ((standard, "ISO8601"), (matches(words, _NAMED), "mixed")):
        if chosen.any():
            texts = pc.replace_substring(words.filter(chosen), "UTC", "Z").to_pandas()
            parsed = pd.to_datetime(texts, format=form, errors="coerce", utc=True, dayfirst=form == "mixed")
            day_first[chosen] = parsed.dt.tz_localize(None).to_numpy("datetime64[us]")
    month_first = day_first.copy()
    digits = matches(words, _DIGITS) & ~standard
    if digits.any():
        parts = pc.extract_regex(words.filter(digits), f"(?i)^{_DIGITS}$")
        a, b, c, hour, minute, second = (
            pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.float64()).to_numpy()
            for name in ("a", "b", "c", "hour", "minute", "second")
        )
        am, pm = (matches(parts.field("half"), half) for half in ("am", "pm"))
        possible = (hour < np.where(am | pm, 13, 24)) & (minute < 60) & (second < 61)
        seconds = 3600 * np.where(am | pm, hour % 12 + 12 * pm, hour) + 60 * minute + second
        clock = (seconds * 1e6).round().astype("timedelta64[us]")
        leads = a > 99
        year = np.where(leads, a, np.where(c > 99, c, c + np.where(c < 69, 2000, 1900)))
        for result, day, month in ((day_first, a, b), (month_first, b, a)):
            midnight = civil(year, np.where(leads, b, month), np.where(leads, c, day))
            result[digits] = np.where(possible, midnight + clock, np.datetime64("NaT", "us"))
    return day_first, month_first


def civil(year: Array, month: Array, day: Array) -> NDArray[np.datetime64]:
    """Dates from their parts; NaT where the calendar has no such day."""
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype(np.int64).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == months)
    return np.where(real, date.astype("datetime64[us]"), np.datetime64("NaT", "us"))
