"""What the name of a column suggests about its content."""

import re
import unicodedata

from phasestream.durations import WEEKDAYS
from phasestream_fitting.reading.kinds import UNITS
from phasestream_fitting.reading.options import TIME_UNITS

_TIME = {"t", "ts", "time", "timestamp", "stamp", "epoch", "date", "datetime", "unixtime", "utc"}
_TIME |= {"zeit", "zeitstempel", "uhrzeit", "datum", "temps", "heure", "horodatage", "tiempo"}
_TIME |= {"fecha", "hora", "tempo", "tijd", "tid", "czas", "čas", "zaman", "время", "дата"}
_TIME |= {"χρόνοσ", "时间", "时间戳", "時間", "時刻", "日時", "日期", "시간", "시각"}
_ARRIVAL = {"arrival", "arrivals", "arrived", "arrive", "submit", "submitted", "submission"}
_START = {"start", "started", "begin", "created", "sent"}
_GAPS = {"gap", "gaps", "iat", "iats", "interarrival", "interarrivals", "interarrivaltime", "dt"}
_GAPS |= {"interevent", "headway", "timedelta", "deltat", "zwischenankunftszeit"}
_EVENTS = {"arrivals", "calls", "requests", "visits", "visitors", "customers", "patients", "orders"}
_EVENTS |= {
    "admissions",
    "attendances",
    "events",
    "jobs",
    "trips",
    "vehicles",
    "invocations",
    "hits",
}
_BESIDE_UNIT = {"in", "epoch", "unix", "utc", "since", "posix"}
_NO_UNITS = {
    "utc",
    "gmt",
    "cet",
    "iso",
    "raw",
    "avg",
    "max",
    "sum",
    "abs",
    "rel",
    "id",
    "int",
    "in",
}
_NO_UNITS |= {"out", "new", "old", "all", "est", "end", "rx", "tx"}
_COUNTERS = {"id", "no", "nr", "num", "number", "index", "idx", "row", "seq", "sequence", "n"}
_IDENTITIES = {"client", "user", "customer", "patient", "tenant", "session", "conversation", "case"}
_IDENTITIES |= {"flow", "host", "ip", "url", "uri", "key", "object", "block", "station", "device"}


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _without_unit(name: str) -> list[str]:
    parts = words(name)
    return parts[:-1] if len(parts) > 1 and parts[-1] in TIME_UNITS else parts


def names_next_gap(name: str) -> bool:
    return bool(re.match(r"(time|gap|delay)(to|until)next", "".join(words(name))))


def names_gaps(name: str) -> bool:
    parts = _without_unit(name)
    pattern = (
        r"inter(arrival|event|packet)|time(delta|since(last|prev))|deltatime|^(delta|interval)$"
    )
    is_phrase = re.search(pattern, "".join(parts))
    return bool(_GAPS.intersection(parts) or is_phrase) or names_next_gap(name)


def is_called_gap(name: str) -> bool:
    return _without_unit(name) in (["gap"], ["gaps"])


def names_time(name: str) -> bool:
    """Whether this is a name for stamps and nothing else, unlike "service time"."""
    parts = set(_without_unit(name))
    allowed = _TIME | _ARRIVAL | {"at", "unix", "event", "frame", "relative", "local"}
    return bool(parts & (_TIME | _ARRIVAL)) and parts <= allowed


def time_rank(name: str) -> int:
    """Of several columns with stamps, the one of the highest rank marks the event."""
    parts = set(words(name))
    if names_time(name):
        return 4 if parts & _ARRIVAL else 3
    if parts & (_ARRIVAL | _START):
        return 2
    return int(bool(parts & (_TIME | {"at"})) or (bool(parts) and parts <= set(TIME_UNITS)))


def names_period(name: str) -> bool:
    """Whether this may name the time of an event, or the start of an interval."""
    return bool(time_rank(name) or set(words(name)) & {"hour", "period", "slot", "bin", "week"})


def weekday(text: str) -> int | None:
    """The day that a name like Mon or Tuesday stands for. Monday is 0."""
    found = [i for i, day in enumerate(WEEKDAYS) if day.lower().startswith(text.lower())]
    return found[0] if len(found) == 1 and len(text) > 1 else None


def tally_in(name: str) -> str:
    """What a column of this name holds, if its rows are intervals or classes; or ""."""
    parts = set(words(name))
    if names_gaps(name):
        return "mean gaps" if parts & {"mean", "avg", "average"} else ""
    if parts & {"rate", "rates", "lambda", "λ", "intensity", "rps", "qps"} or "per" in parts:
        is_clear = parts & {*_EVENTS, "arrival", "call", "lambda", "λ"}
        return "arrival rates" if is_clear else "" if "per" in parts else "rates"
    if parts and parts <= {"frequency", "freq", "occurrences", "probability", "prob", "relative"}:
        return "frequencies"
    counts = parts & {*_EVENTS, "count", "counts", "cnt", "volume"}
    return "counts" if counts and not parts & (_TIME | UNITS | {"id", "token"}) else ""


def names_counter(name: str) -> bool:
    parts = words(name)
    return name == "#" or (bool(parts) and parts[-1] in _COUNTERS)


def names_identity(name: str) -> bool:
    parts = words(name)
    return bool(parts) and (parts[-1] in {*_IDENTITIES, "id", "uid", "uuid"})


def as_unit(text: str) -> str:
    """The unit in a remark like "ms", "epoch ms", "kW" or "packets"; "" in one like "epoch"."""
    parts = words(text)
    if text.casefold() in UNITS or re.search(r"[/°%^²³]", text):
        is_format = re.search(r"(?i)dd|yy", text)
        return "" if is_format else TIME_UNITS.get(text.casefold(), text)
    if len(parts) > 1:
        units = [TIME_UNITS[word] for word in parts if word in TIME_UNITS and word != "d"]
        return units[0] if len(units) == 1 and set(parts) & _BESIDE_UNIT else ""
    is_symbol = (
        len(text) <= 3
        and text.casefold() not in _NO_UNITS
        and not re.fullmatch(r"[A-Z]{1,2}[SD]T", text)
    )
    is_plural = text.endswith("s") and text.islower()
    return text if text.isalpha() and (is_symbol or is_plural) else ""


def unit_in(name: str) -> str:
    """The unit in a name like "Time (ms)", "gap_us" or "burstSizeBytes", or ""."""
    if bracketed := re.search(r"[(\[]([^()\[\]]{1,12})[)\]]$", name):
        return as_unit(bracketed[1])
    parts = words(name)
    unit = parts[-1] if len(parts) > 1 and parts[-1] not in ("min", "day", "hour") else ""
    if (len(unit) == 1 and unit != "s") or re.search(r"(/|per[ _]?)\w+$", name):
        return ""
    return TIME_UNITS.get(unit, unit if unit in UNITS & {"bytes", "bits"} else "")


def names_duration(name: str) -> bool:
    spans = {"duration", "elapsed", "wait", "service", "run", "runtime", "dauer", "length", "span"}
    return bool(spans.intersection(words(name)))
