"""What a header's words say about its column, in the languages that utilities export in."""

import re
import unicodedata
from functools import lru_cache

from .options import ReadOptions

MAX_LABEL = 200

# OBIS codes, such as 1.8.0, read "1 8 0" once they are folded.
_OBIS_TAIL = r" (?:[5789]|29) [0-4]\b"
_HOME = r"\b(?:home|house|haus|zuhause|huis|thuis|maison|casa|hogar)\b"
_WAY = r"direction|richt[iu]ng|^(?:flow|sens)$"
_THE_GRID = r" (?:(?:the|het|le|la|a|das|dem) )?(?:grid|netz?|reseau|rete|rede?|utility)\b"
_WORDS = {
    # Where energy goes.
    "export": r"export|feed ?in|fed in|to ?(?:the )?grid|einspeis|eingespeist|inje[ct]"
    rf"|\b(?:to|naar|aan|ins|zum|vers|alla|a(?= la)|para){_THE_GRID}|(?:from|delivered by) customer"
    rf"|received(?! from{_THE_GRID}| by customer)"
    r"|terugg?e?lever|vertid|excedent|surplus|immess|return|\bsold\b|oddan|\bsalg\b"
    r"|\bsolgt|eksport|inmatning|innmating|myynti|\bgrid out\b|outflow|^as kwh"
    r"|ru?e?ck(?:liefer|speis)|ue?berschuss|\bsald\b|revers|\bret\b|\bk?wh? rec\b|\brec k?wh?\b"
    rf"|grid ms tot ?wh ?out|売電|上网|\b2{_OBIS_TAIL}",
    "import": r"import|from ?(?:the )?grid|grid supply|pac to ?user|bezug|bezogen"
    rf"|\b(?:from|van|uit|vo[mn]|aus|depuis|dalla|desde){_THE_GRID}|soutir|afname|offtake"
    rf"|(?:delivered|\blevering|\bgeleverd)(?! (?:to|aan){_THE_GRID}| by customer)"
    r"|prel(?:ev|iev)|purchas|bought|pobr|pobor|uttag"
    r"|\bkopt\b|forward(?: active| energy)|\bk?wh? del\b(?! \w)|\bdel k?wh?\b|^ai\b"
    rf"|\bgrid in\b|inflow|^ae kwh|tot ?wh ?in\b|買電|\b1{_OBIS_TAIL}",
    "solar": r"solar|solai|\bpv|pv\b|photovol|fotovol|generat|generac|gerac|erzeug|ertrag"
    r"|\bzonne|produ[ckz]|opwek|opgewekt|tuotanto|yield|\bgg\b|system output|inverter|\bpac\b"
    r"|tot ?wh ?out|grid ms tot ?w\b|\be (?:total|today|day)\b|выработк|генерац|発電|发电",
    "net": r"\bnet\b|\bnetto\b|\bgrid\b(?! ms)|\bnetz\b|\bmains [abc]\b"
    r"|^(?:red|rede|rete|reseau)\b",
    "load": r"load|consum|consom|\bconso\b|usage|\bused?\b|demand|verbrauch|verbruik|\blast\b"
    r"|lastgang|forbruk|forbrug|kulutus|zuzycie|spotreba|fogyaszt|tuketim|carga|\bgc\b|\bcl\b"
    rf"|{_HOME}|\bhouse|facility"
    r"|потреблен|расход|κατανάλωση|καταναλωση|使用量|消費|用电|用電|사용량",
    "grid": r"\b(?:grid|reseau|red|netz)\b",
    "panels": r"solar|\bpv\b|photovol",
    "own use": r"self ?(?:consum|use)|own (?:consum|use)|eigenverbr|direkt ?verbr|auto ?cons"
    r"|zelfverbruik|consumed (?:directly|solar)|direct(?:ly)? consum|(?:solar|pv) (?:used|consum)"
    r"|^to (?:home|house)\b",
    "battery": r"batter|powerwall|\bakku|speicher|\baccu\b|\bbess\b|discharg|entlad"
    r"|storage (?:in|out|charg)",
    "discharge": r"discharg|entlad|ontla[ad]|decharg|descarg|scaric|\bfrom\b|\baus\b|\bout\b"
    r"|consumed battery|entnahme|^(?:vo[mn]|van|depuis|desde|da|dalla) ",
    "charge": r"charg|\blad|belad|geladen|opla[ad]|carga|caric|\bto\b|stored|\bin\b(?! [km]?w)"
    r"|^(?:zu[mr]?|naar|vers|alla) ",
    "whole": rf"total|gesamt|totaal|overall|facility|{_HOME}|\bmains?\b|non shiftable",
    # What is measured.
    "price": r"price|prix|preis|precio|prezzo|prijs|preco|\bpris|\bcena|lb?mp\b|\brrp\b|\bspot(?!r)"
    r"|цена|価格|电价",
    "not electricity": r"\b(?:gas(?![st])|gaz\b)(?!.*electr)|erdgas|aardgas"
    r"|\btherms?\b|\bccf\b|\bm3\b"
    r"|rea[ck]?tiv|reattiv|blind|inducti|indutiv|capacit|apparent|\b[km]?va(?:r|rh|h)?\b|\bsoc\b"
    r"|state of (?:charge|energy)|remaining|\bcosts?\b|kosten|\bco2|irradia|forecast"
    r"|(?:last|previous|prior) year|vorjahr|vorig jaar|neighbou?r|similar homes"
    r"|extra device|\breact\b|\bfund act\b"
    r"|fernwarme|warmte(?! ?pomp)|fj[ae]r[nr]varme|district ?(?:heat|cool)"
    rf"|\b[3-8]{_OBIS_TAIL}",
    "other": r"cost|\bcout|montant|betrag|bedrag|\bimporte\b|\bimporto\b|temp(?!s|o)|humid"
    r"|volt(?!ai)|spannung|spanning|tension|\bhz\b|frequen|\bamp(?:s|ere)|[\[(][vap][\])]| v$"
    r"|\bcurrent\b(?! (?:power|consum|usage|load|demand|read))|\bwater\b(?! heat)|wasser|albedo"
    r"|uncert|factor|duration|\bminutes\b|°|%|\bm/s\b|/m\b|/m2|\bpf\b|cos ?(?:phi|φ)|\bohm|\[s\]",
    "peak": r"\bmax|\bmin(?:imum)?\b(?<!\d min)|(?<!off )(?<!on )peak (?:demand|power|load)"
    r"|piekvermogen",
    "demand": r"demand|peak|\bpiek|spitze|pointe",
    "subtotal": r"hourly|daily|\b(?:hour|day)\b|\btages|stunden|\bdag|\buur|journ|horaire|diari",
    "plain": r"^(?:\W|energy|energie|electricity|el|strom|active|interval|value|total|[km]?wh)+$",
    "direct current": r"\bdc\d?\b|\bdcms\b|\bpdc",
    "register": r"register|cumul|kumul|acumul|zahlerstand|zaehlerstand|meterstand|\bindex\b"
    r"|meter read|counter|lifetime|totali[sz]er|показани",
    "power": r"power|currently|leistung|vermogen|puissance|potencia|potenza|\beffekt\b",
    "multiplier": r"multipl|\b[cp]t ratio|meter constant|wandler(?:faktor|konstante)"
    r"|^(?:scale |scaling )?fa[ck]tor$",
    "daily": r"today|daily|\bday\b|\btages|heute|vandaag",
    # The other columns of a table.
    "time": r"time|date|datum|zeit|horodat|fecha|\bdata\b|tijd|epoch|\bts\b|start|stamp"
    r"|moment|\btid\b|klokke|\baika|\bczas|\bcas\b",
    "zone": r"(?:time|zeit|tijd) ?zone",
    "bookkeeping": r"revis|creat|updat|modif|publish|download|export|upload|insert|process|bill"
    r"|invoice|version|receiv|loaded|retriev|geandert|erstellt|gewijzigd",
    "end": r"\bend(?:e|ing)?\b|\bto\b|\bbis\b|\bfin\b|\bfine\b|\beind|\btot\b|\btill?\b|hasta"
    r"|\bhe\b|\bslut|until|^au\b",
    "stamps end": r"\bend of (?:each|the) (?:\w+ ){0,2}(?:interval|period)"
    r"|(?:interval|hour) ending",
    "start": r"start|begin|\bfrom\b|\bvon\b|debut|inicio|inizio|\bvan\b|\bfra\b|desde",
    "numbered": r"hour|\bhr\b|\bhe\b|period|interval|stunde|heure|\bhora\b|\bora\b|\buur\b|godzina"
    r"|^hh$",
    "total": r"total|\bsum|\bsomme|gesamt|totaal|yhteensa|average|mean|minimum|maximum|итого|合計",
    "channel": r"entity|sensor|channel|statistic",
    "direction": r"^type$|(?:usage|read|reading|energy|flow) type|register"
    rf"|{_WAY}",
    "way": _WAY,
    "missing": r"missing|no (?:data|read)|unavailable|fehlt|fehlend|mangl|manquant|ontbre|puuttu",
    "identifier": r"\bid\b|ptid|esiid|customer|account|serial|number|nummer|\bnr\b|postcode"
    r"|\b(?:nmi|mpan|mprn|prm|pdl|pod|ean|cups|gsrn)\b|zahlpunkt|^meter$|^channel$|^site$",
    "flag": r"quality|kvalit|qualit|status|flag|source|estimated(?! cost)|day type|weekday|\bdst\b"
    r"|holiday|^(?:tariff?|tarief|rate|tou|year|month|day|week|hour|minute|interval|period)$",
}
_PATTERNS = {name: re.compile(words) for name, words in _WORDS.items()}

_NODES = {
    "solar": "solar|pv|system",
    "grid": "grid",
    "battery": "battery|powerwall",
    "load": "home|house|load|consumers",
}
_ANY_NODE = "|".join(_NODES.values())
_FLOW = re.compile(rf"\b({_ANY_NODE})(?: energy| power)? (?:to|2|>) (?:the )?({_ANY_NODE})\b")
_SIGNED_IMPORT = re.compile(r"(?<![\w+])(?:[AP]\+|\+[AP])(?!\w)")
_SIGNED_EXPORT = re.compile(r"(?<![\w-])(?:[AP]-|-[AP])(?!\w)")

#: Words that tell apart the tariff registers, phases or circuits of one meter.
_REGISTER_MARK = re.compile(
    r"\b(?:(?:t|f|p|l|tarif+|tarief|rate|phase|fase|zone|register) ?[1-6]|phase [abc]|[hnv]t|h[pc]"
    r"|(?:rate|tariff?) [abc]|standard|economy|jour|nuit"
    r"|(?:off|on|mid|super off) ?peak|peak|shoulder|day|night|dag|nacht|tag|natt?|dal|piek"
    r"|(?:low|high|normal|laag|hoog|normaal|hoch|nieder)(?: ?tari[ef]+)?|daltarief|pleines|creuses"
    r"|punta|llano|valle|ponta|cheias?|vazio|general ?(?:usage)?|controlled ?(?:load)?|gc|cl)\b"
    r"|\([abc]\)|(?<=mains )[abc]\b|^[abc](?= total)"
)
_OBIS = re.compile(r"(?:\b1 \d:)?\b[12] (?:[89]|29) ([0-4])\b")
_LONE_DIGIT = re.compile(r"(?<!\d)[1-9](?!\d)")


@lru_cache(4096)
def folded(text: str) -> str:
    """Lower case, without accents, and with spaces between words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])(?<!k)", " ", text[:MAX_LABEL])
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return re.sub(r"[\s_.·*-]+", " ", plain).strip()


def says(text: str, topic: str) -> bool:
    return bool(_PATTERNS[topic].search(folded(text)))


def flow_of(text: str) -> tuple[str, str] | None:
    """The source and the sink of a series such as "PV to battery", which is part of two totals."""
    if found := _FLOW.search(folded(text)):
        source, sink = (
            next(node for node, words in _NODES.items() if re.fullmatch(words, word))
            for word in found.groups()
        )
        return source, sink
    if says(text, "own use"):
        return "solar", "load"
    if says(text, "battery") and says(text, "grid"):
        is_outward = says(text, "export") or "discharg" in folded(text)
        return ("battery", "grid") if is_outward else ("grid", "battery")
    return None


def role_of(text: str) -> str | None:
    """load, solar, import, export, net, charge, discharge, battery or flow, if the words tell."""
    if flow_of(text):
        return "flow"
    if says(text, "battery"):
        ways = [way for way in ("discharge", "charge") if says(text, way)]
        is_signed = not ways or "/" in text
        return "battery" if is_signed else ways[0]
    imports = says(text, "import") or bool(_SIGNED_IMPORT.search(text))
    exports = says(text, "export") or bool(_SIGNED_EXPORT.search(text))
    if (imports and exports) or "to/from" in folded(text):
        return "net"
    if exports:
        return "export"
    if says(text, "solar") and says(text, "load"):
        if "production usage" in folded(text):
            return "solar"
        return "net" if says(text, "net") else None
    if says(text, "panels"):
        return "solar"
    if imports or (says(text, "load") and says(text, "grid")):
        return "import"
    return next((role for role in ("solar", "net", "load") if says(text, role)), None)


def register_stem(name: str, numbered: bool) -> str | None:
    """What the registers of one meter share of their names: "import" of "Import T1".

    None if the name marks no register. A bare digit is such a mark only if `numbered`.
    """
    words = folded(name)
    if code := _OBIS.search(words):
        return None if code[1] == "0" else "obis"
    if not (_REGISTER_MARK.search(words) or (numbered and _LONE_DIGIT.search(words))):
        return None
    stem = _LONE_DIGIT.sub(" ", _REGISTER_MARK.sub(" ", words))
    return " ".join(re.findall(r"\w+", stem))


def is_chosen(name: str, options: ReadOptions) -> bool:
    """Whether the user has named this series in an option."""
    choices = (
        options.load,
        options.solar,
        options.price,
        options.grid_import,
        options.grid_export,
        options.existing_battery,
        options.unit,
    )
    given = [choice for choice in choices if choice]
    pieces = [piece for choice in given for piece in re.split("[+,=]", choice)]
    return folded(name) in map(folded, given + pieces)


def shown(text: str) -> str:
    """A file's own words on one line, fit for a terminal."""
    words = " ".join(text[:MAX_LABEL].split())
    return "".join(sign if sign.isprintable() else "?" for sign in words)
