"""What a header's words say about its column, in the languages that utilities export in."""

import re
import unicodedata

from .series import Unit

_OTHER_SPELLINGS = (
    ("квт", "kw"), ("мвт", "mw"), ("wч", "wh"), ("千瓦时", " kwh"), ("千瓦", " kw"),
    ("kilowatt", "kw"), ("megawatt", "mw"), ("watt", "w"),
)  # fmt: skip
_PER_ENERGY = re.compile(r"(?:/|\bper|\bpro|\bpar|\bpor) ?([km]?)whr?s?\b")
_AMOUNT = re.compile(r"(?:(k)|\b(m)|\b)w(hr?)?s?\b(?! ?(?:/|per\b) ?(?:m|k?w))")
_CENTS = re.compile(r"¢|\b(?:c|ct|cts|cents?|centimes?|p|pence|rp|rappen|ore|øre|snt)\b")
_CURRENCY = re.compile(r"[$€£¥]|\b(?:usd|eur|euro|gbp|chf|aud|cad|nzd|sek|nok|dkk|pln|jpy)\b")
_SCALES = {"": 1e-3, "k": 1.0, "m": 1e3}

_WORDS = {
    "export": r"export|feed ?in|fed in|to grid|einspeis|inject|teruglever|vertid|excedent|surplus"
    r"|immess|received|returned|\bsold\b|oddan|\bsalg\b|inmatning|売電|上网",
    "import": r"import|from grid|grid supply|bezug|soutir|afname|\blevering|prel(?:ev|iev)"
    r"|delivered|purchase|bought|pobr|pobor|uttag|買電",
    "solar": r"solar|solai|\bpv|pv\b|photovol|fotovol|generat|generac|gerac|erzeug|ertrag"
    r"|produ[ckz]|opwek|yield|\bgg\b|выработк|генерац|発電|发电",
    "net": r"\bnet\b|\bnetto\b|\bgrid\b",
    "load": r"load|consum|consom|\bconso\b|usage|\bused?\b|demand|verbrauch|verbruik|\blast\b"
    r"|lastgang|forbruk|forbrug|kulutus|zuzycie|spotreba|fogyaszt|tuketim|carga|\bgc\b|\bcl\b"
    r"|потреблен|расход|κατανάλωση|καταναλωση|使用量|消費|用电|用電|사용량",
    "price": r"price|prix|preis|precio|prezzo|prijs|preco|\bpris|\bcena|lb?mp\b|\brrp\b|\bspot"
    r"|цена|価格|电价",
    "other": r"cost|kosten|\bcout|montant|betrag|\bimporte\b|\bimporto\b|temp(?!s|o)|humid|volt"
    r"|\bid\b|quality|status|flag|source|uncert|reactiv|blind|\bk?var?h?\b|factor|\bsoc\b"
    r"|account|customer|serial|number|postcode|capacity|duration|\bgas\b|\btherms?\b|°|%"
    r"|\bm/s\b|/m\b|/m2",
    "register": r"register|cumul|kumul|acumul|zahlerstand|zaehlerstand|meterstand|\bindex\b"
    r"|meter read|counter|lifetime|totali[sz]er|показани",
    "time": r"time|date|datum|zeit|horodat|fecha|\bdata\b|tijd|epoch|\bts\b|start|stamp",
    "end": r"\bend(?:e|ing)?\b|\bto\b|\bbis\b|\bfin\b|\bfine\b|\beind|\btot\b|\btill?\b|hasta"
    r"|\bhe\b|\bslut|until",
    "start": r"start|begin|\bfrom\b|\bvon\b|debut|inicio|inizio|\bvan\b|\bfra\b|desde",
    "numbered": r"hour|\bhr\b|\bhe\b|period|interval|stunde|heure|\bhora\b|\bora\b|\buur\b|godzina",
    "total": r"total|\bsum|gesamt|totaal|average|mean|minimum|maximum|итого|合計",
    "channel": r"entity|sensor|channel|statistic",
    "identifier": r"\bid\b|ptid|customer|account|serial|\bnmi\b|mpan|\bprm\b"
    r"|^meter$|^channel$|^site$",
}
_PATTERNS = {name: re.compile(words) for name, words in _WORDS.items()}
MAX_LABEL = 200


def folded(text: str) -> str:
    """Lower case, without accents, and with spaces between words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])(?<!k)", " ", text[:MAX_LABEL])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return re.sub(r"[\s_.·*-]+", " ", plain).strip()


def says(text: str, topic: str) -> bool:
    return bool(_PATTERNS[topic].search(folded(text)))


def role_of(text: str) -> str | None:
    if says(text, "solar") and says(text, "load") and not says(text, "export"):
        return "net" if says(text, "net") else None  # "solar used on site" is neither
    if says(text, "import") and says(text, "export"):
        return "net"
    if says(text, "load") and re.search(r"\b(grid|reseau|red)\b", folded(text)):
        return "import"
    return next(
        (role for role in ("export", "import", "solar", "net", "load") if says(text, role)), None
    )


def unit_of(text: str) -> Unit | None:
    """The unit that a header states. One that is not of energy or its price is `other`."""
    words = folded(text)
    for spelling, usual in _OTHER_SPELLINGS:
        words = words.replace(spelling, usual)
    words = re.sub(r"ws? ?(?:hours?|stunden?|h|ч)\b", "wh", words)
    words = re.sub(r"\b([km]) (?=wh?\b)", r"\1", words)
    per, amount = _PER_ENERGY.search(words), _AMOUNT.search(words)
    is_money = says(text, "price") or _CURRENCY.search(words)
    if per or (amount and amount[3] and is_money):
        prefix = per[1] if per else amount and (amount[1] or amount[2])
        cents = bool(_CENTS.search(words))
        name = f"{'cents' * cents}/{_prefix_text(prefix)}Wh"
        return Unit(name, "price", (0.01 if cents else 1.0) / _SCALES[prefix or ""])
    if amount and not re.search(r"reactiv|blind|capacity|\bsoc\b|\bgas\b", words):
        prefix = amount[1] or amount[2] or ""
        name = f"{_prefix_text(prefix)}W{'h' * bool(amount[3])}"
        return Unit(name, "energy" if amount[3] else "power", _SCALES[prefix])
    if not says(text, "price") and (says(text, "other") or is_money):
        return Unit("", "other")
    return None


def _prefix_text(prefix: str | None) -> str:
    return "M" if prefix == "m" else prefix or ""


def bare_unit(text: str) -> Unit | None:
    """The unit of a cell that holds little else: "kWh", "[W]", "Unit: kW", "EUR/MWh"."""
    words = re.sub(r"^(?:units?|uom|unite|einheit|unidad|eenheid|values in)\b:?", "", folded(text))
    words = words.strip(" :[]()")
    unit = unit_of(words) if len(words) <= 16 else None
    if unit is None or unit.quantity == "other":
        return None
    return unit if unit.quantity == "price" or len(words) <= 4 or "watt" in words else None


def shown(text: str) -> str:
    """A file's own words on one line, fit for a terminal."""
    words = " ".join(text[:MAX_LABEL].split())
    return "".join(sign if sign.isprintable() else "?" for sign in words)
