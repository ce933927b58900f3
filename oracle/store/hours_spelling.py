"""Respells opening hours as people write them, such as "Mon to Fri 8.30-17h", in OSM's words."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

WEEKDAYS = ("Mo", "Tu", "We", "Th", "Fr", "Sa", "Su")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
WEEKDAY, MONTH = f"(?:{'|'.join(WEEKDAYS)})", f"(?:{'|'.join(MONTHS)})"
COMMENT = '""'  # What a comment says is dropped.

# Monday to Sunday in each language, English first. A name may be cut short. German is often mixed
# with OSM's own abbreviations, three of which it shares.
_DAY_NAMES = (
    "mondays tuesdays wednesdays/weds thursdays fridays saturdays sundays",
    "montags dienstags/tu mittwochs/we donnerstags/th freitags samstags sonntags/su",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "lunes martes miércoles/miercoles jueves viernes sábados/sabados domingos",
    "segunda terça/terca quarta quinta sexta sábados/sabados domingos",
    "lunedì martedì mercoledì giovedì venerdì sabato domenica",
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    "понедельник/пн вторник среда четверг/чт пятница/пт суббота/сб воскресенье/вс",  # noqa: RUF001
    "月曜日 火曜日 水曜日 木曜日 金曜日 土曜日 日曜日",
)
_MONTH_NAMES = (
    "january/januar february/februar march/märz april may/mai june/juni july/juli august "
    "september october/oktober november december/dezember"
)
_SYNONYMS = {
    "-": "to till til until through thru bis à a às до",
    ",": "and und et y e и",
    "": "from von de das с on uhr hrs",  # noqa: RUF001
    "off": "geschlossen ruhetag fermé cerrado fechado chiuso gesloten выходной",
    "PH": "ph holiday holidays feiertag feiertage feiertags festivos feriados 祝 祝日",
    "SH": "sh",
    "Mo-Su": "daily everyday täglich tgl ежедневно",
    "Mo-Fr": "weekdays",
    "Sa-Su": "weekend weekends",
    "12:00pm": "noon midday",
    "12:00am": "midnight",
    "24/7": "nonstop круглосуточно",
}
_WORD = re.compile(r"([^\W\d_]+)(?:\.(?!\d\d\b(?![-:.])))?")
_QUOTED = re.compile('["“„][^"“”]*["“”]')
_DAYS = rf"(?:{WEEKDAY}|PH)(?:[-, ](?:{WEEKDAY}|PH))*"
_TIMES = r"\d[-\d:,+ apmh]*"

_Repair = str | Callable[[re.Match[str]], str]


def _compiled(*repairs: tuple[str, _Repair]) -> list[tuple[re.Pattern[str], _Repair]]:
    return [(re.compile(pattern), repair) for pattern, repair in repairs]


def _without_colons(found: re.Match[str]) -> str:
    """Read 0800-1730 as times, and leave 2020-2030 as years."""
    start, end = found.groups()
    if "1900" <= start <= end and (end <= "2100" or end > "2400"):
        return found[0]
    return f"{start[:2]}:{start[2:]}-{end[:2]}:{end[2:]}"


# These apply to the text in lower case, before its words are replaced.
_PHRASES = _compiled(
    ("[\u2010-\u2015\u2212~\u301c]", "-"),
    ("[&\u3001\u30fb]", ","),
    (r"(?<=\d) ?([ap])\.? ?m\b\.?", r"\1m"),
    (r"\b12 ?(noon|midnight)", r"\1"),
    (r"\b(?:public|bank) holidays?", "ph"),
    (r"\bschool holidays?", "sh"),
    (r"\b(?:every day|7 days(?: a week)?|7j?/7j?|tous les jours)", "daily"),
    (r"\b(?:only )?(?:by appointment|on request|nach vereinbarung)(?: only)?", COMMENT),
    (
        r"(?<![-\d:.])(?<!- )(?<!to )(?<!bis )(?:open )?"
        r"24(?:[ -]?(?:hours?|hrs?|h)(?:/24h?| a day| service)?|/24|x7)\b",
        "24/7",
    ),
    (r"(?<=[a-z])-feira", ""),
)
_REPAIRS = _compiled(
    (r"\s+", " "),
    (r" ?([-,;]|\|\|) ?", r"\1"),
    (r"^[ ;,]+|[ ;,.]+$|[;,](?=;)|(?<=;),", ""),
    (
        r"\b(\d{4})-(0[1-9]|1[0-2])-(\d\d)\b",
        lambda found: f"{found[1]} {MONTHS[int(found[2]) - 1]} {found[3]}",
    ),
    (rf"(^|[-;,])(\d\d?)(?:\.|st|nd|rd|th)? ?({MONTH})(?! ?\d\d?(?:$|[;,]))", r"\1\3 \2"),
    (rf"({MONTH} ?\d\d?)(?:st|nd|rd|th)", r"\1"),
    (
        rf"({MONTH}) ?\d\d?(?:,\d\d?(?![-\d.apmh]|:\d))+",
        lambda found: found[0].replace(",", f",{found[1]} "),
    ),
    # Minutes from 01 to 12 are left alone, because 01.05-15.10 may be dates.
    (r"(?<![\d.])(\d\d?)\.(00|1[3-9]|[2-5]\d)(?![\d.])", r"\1:\2"),
    (r"(?<=\d) ?h(?=\d\d)|(?<=\d) :(?=\d\d)", ":"),
    (r"(?<=\d) h\b", "h"),
    (r"(?<!\d)(\d\d[0-5]\d)-(\d\d[0-5]\d)(?!\d| ?[A-Z][a-z]{2})", _without_colons),
    (r"(?<=[\dm])-(?:late|open end)\b", "+"),
    (rf"({WEEKDAY}|PH)(?:/|\+| \+ )(?={WEEKDAY}|PH)", r"\1,"),
    (rf"({WEEKDAY}|PH),(?=\d\d?[-:aph]|24/7|off|closed)", r"\1 "),
    (rf"({MONTH}-{MONTH}),(?={_DAYS}:? ?\d)", r"\1 "),
    (r"(^|;)open (?=[\dA-Z])", r"\1"),
    (rf"(^|[;,])(off|closed):? ({_DAYS})(?=$|;)", r"\1\3 \2"),
    (rf"(^|;)({_TIMES}|24/7) ({_DAYS})(?=$|;)", r"\1\3 \2"),
)


def _beginnings(names: str, meanings: tuple[str, ...], least: int) -> dict[str, str]:
    """Return the meaning of each beginning of a name, unless two names share that beginning."""
    found: dict[str, set[str]] = {}
    for spellings, meaning in zip(names.split(), meanings, strict=True):
        for name in spellings.split("/"):
            for length in range(1 if "曜" in name else least, len(name) + 1):
                found.setdefault(name[:length], set()).add(meaning)
    return {word: meant.pop() for word, meant in found.items() if len(meant) == 1}


@cache
def _vocabularies() -> list[dict[str, str]]:
    shared = {word: meaning for meaning, words in _SYNONYMS.items() for word in words.split()}
    shared |= _beginnings(_MONTH_NAMES, MONTHS, 3)
    return [shared | _beginnings(names, WEEKDAYS, 2) for names in _DAY_NAMES]


def spellings(text: str) -> list[str]:
    """Return the text respelt as each language would have it, English first and without repeats."""
    text = " ".join(unicodedata.normalize("NFKC", _QUOTED.sub(COMMENT, text)).lower().split())
    text = _repaired(text, _PHRASES)
    translations = dict.fromkeys(_translated(text, words) for words in _vocabularies())
    return [_repaired(each, _REPAIRS) for each in translations]


def _translated(text: str, words: dict[str, str]) -> str:
    return _WORD.sub(lambda found: words.get(found[1], found[1]), text)


def _repaired(text: str, repairs: list[tuple[re.Pattern[str], _Repair]]) -> str:
    for pattern, repair in repairs:
        text = pattern.sub(repair, text)
    return text
