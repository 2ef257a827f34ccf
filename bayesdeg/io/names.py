"""The usual names of columns."""

import re
import unicodedata
from functools import lru_cache

_USUAL = {
    "unit": """unit units id item specimen sample serial sn asset component device part system machine
        equipment path subject engine battery cell laser resistor led bearing pump pipe tool vehicle
        aircraft plane wheel blade belt segment section tag name einheit probe anlage bauteil teil unite
        unidad equipo unita""",
    "time": """time t times date datetime timestamp age hours hour hrs hr h days day weeks week months month
        years year minutes seconds cycles cycle kilocycles megacycles kcycles km kilometres kilometers miles
        mileage odometer distance revolutions runtime zeit datum stunden tage zyklen temps heures jours
        fecha tiempo horas tempo""",
    "value": """value values y reading readings measurement measure measured wear degradation deterioration
        level damage loss depth crack length thickness capacity resistance increase percent pct drift
        luminosity intensity response corrosion size width diameter soh vb mm microns inches wert messwert
        verschleiss valeur mesure usure valor desgaste medida valore""",
    "event": "event events status failed failure fail delta observed censored censor cens suspended ausfall",
    "life": "life lifetime ttf failure failures failed",
    "gap": "gap gaps interval intervals tbf interarrival between",
    "after": "after",
    "count": "count counts frequency freq weight quantity qty",
    "condition": """celsius kelvin fahrenheit temperature temp degrees degreesc load grams stress voltage
        volts humidity rh pressure speed tonnes batch lot group site operator inspector comment comments
        note notes remark remarks threshold limit maintenance repair repaired replaced""",
    "limit": "limit threshold min minimum max maximum alarm retire retirement condemning tmin",
    "initial": "nominal initial original new",
    "summary": """total totals subtotal sum mean average avg median min max minimum maximum sd std stdev
        stddev deviation variance""",
    "index": "rownames index row obs unnamed",
}
USUAL = {role: frozenset(words.split()) for role, words in _USUAL.items()}
_FILLERS = frozenset(("no", "nr", "num", "number", "of", "in", "the"))


def fold(name: object) -> str:
    """A name without its letter case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


@lru_cache(maxsize=4096)
def tokens(name: str) -> tuple[str, ...]:
    """The words of a name, without accents and without a unit of measure in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"(?<=.)[(\[].*", "", name[:200]))
    plain = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return tuple(word for word in re.findall(r"[^\W\d_]+|\d+", plain) if word not in _FILLERS)


def fit(name: str, role: str) -> int:
    """How well a name suits a role: 3 for the role itself, 2 for a usual name, 1 for part of one, else 0."""
    words, usual = tokens(name), USUAL[role]
    if words == (role,):
        return 3
    if not words or (role == "unit" and any(word.isdigit() for word in words)):  # "Unit 3" is one unit.
        return 0
    if all(word in usual for word in words):
        return 2
    if role in ("summary", "index", "after", "count"):
        return 0
    return int(any(word in usual and len(word) > 1 for word in words))
