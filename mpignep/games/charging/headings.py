"""The columns of a fleet's table and a grid's, and the headings that they usually go by."""

from itertools import product

from mpignep.files.tables.headings import Heading
from mpignep.files.tables.money import Prices
from mpignep.files.tables.times.clock import TimeUnits
from mpignep.files.tables.times.stamps import are_full_stamps
from mpignep.games.charging.fleet import BASE_PRICE

#: €/kWh for each kW of charging power, where the table gives none. Any wear makes each vehicle's
#: plan unique, and this one is among the drawn fleet's.
WEAR = 0.02
KW = {"kw": 1.0, "w": 1e-3, "mw": 1e3}
KWH = {f"{unit}h": factor for unit, factor in KW.items()}
HOURS = (
    dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hh:mm", "hh:mm:ss", "hhmmss"), 1.0)
    | dict.fromkeys(("min", "mins", "minutes"), 1 / 60)
    | dict.fromkeys(("s", "sec", "seconds"), 1 / 3600)
)


def _phrases(*choices: str) -> tuple[str, ...]:
    """One of each choice in turn. Its words are parted by bars, and may be empty."""
    return tuple(" ".join(words).strip() for words in product(*(c.split("|") for c in choices)))


def _moment(name: str, *kinds: str) -> tuple[Heading, Heading, Heading]:
    """A time, and the date and zone that may stand beside it."""
    events, is_first = "|".join(kinds), name == "arrival"
    dates = _phrases(events, "date|day") + _phrases("date|date of", events)
    times = _phrases(events, "|time|date time|timestamp|at|hour") + _phrases("time|time of", events)
    zones, instead = _phrases(events, "time zone|zone|tz"), "" if is_first else "duration"
    return (
        # A "Start Date" with no time beside it holds the time too.
        Heading(
            name,
            times + dates,
            units=TimeUnits(),
            unless=instead,
            optional_with=instead,
            prefers=are_full_stamps,
        ),
        _aside(name, "date", dates + ("date", "day") * is_first),
        _aside(name, "zone", zones + ("time zone", "tz") * is_first),
    )


def _aside(time: str, part: str, synonyms: tuple[str, ...]) -> Heading:
    return Heading(
        f"{time}_{part}", synonyms, required=False, is_text=True, is_aside=True, only_with=time
    )


_ENERGIES = "needed|required|requested|demand|delivered|consumed|charged|used|supplied|total"
FLEET = (
    Heading(
        "name",
        ("vehicle", "vehicle id", "id", "ev", *_phrases("vehicle|car|ev|bus", "name|id|reg")),
        required=False,
        names_rows=True,
        default="the row's number",
    ),
    # Logs also use "connection time" for a duration, and charging may start late, so these yield.
    *_moment(
        "arrival",
        "arrival|arrives|arrive|arrived|plug in|plugged in|start plug in",
        *_phrases("session|transaction|utc transaction|", "start"),
        "started|begin|connection|connect|connected|charge start|charging start|from|in",
    ),
    *_moment(
        "departure",
        "departure|departs|depart|departed|plug out|plugged out|end plug out|unplug|unplugged",
        "disconnection|disconnect|disconnected|leave|leaves",
        *_phrases("session|transaction|utc transaction||charge|charging", "end|stop"),
        "ended|finish|to|until|out",
    ),
    Heading(
        "duration",
        _phrases("total|plug in|connection|connected|session|parking|stay|dwell", "duration|time"),
        required=False,
        units=HOURS,
        is_aside=True,
        unless="departure",
    ),
    Heading(
        "energy",
        _phrases("energy", _ENERGIES)
        + _phrases(_ENERGIES, "energy")
        + _phrases("|total|el", "kwh|wh|mwh")
        + _phrases("kwh|wh|mwh", _ENERGIES)
        + _phrases(_ENERGIES, "kwh|wh|mwh")
        + ("consumption", "delivered", "consumed", "charged"),
        units=KWH,
    ),
    Heading(
        "power",
        _phrases("max|charging|maximum|max charging|charger|rated|charge", "power|kw")
        + _phrases("power max|power limit|pmax|charge rate|charging rate|max rate|kw"),
        units=KW,
        advice="Or give one power for all, as in --set power=11.",
    ),
    Heading("wear", _phrases("wear|degradation", "|cost"), required=False, default=f"{WEAR:g}"),
)
GRID = (
    Heading(
        "time",
        _phrases("hour|start|timestamp|date time|from|begin|time of day|hour of day|local time")
        + _phrases("start|from|begin", "time|date time")
        + _phrases("slot|period|interval|time|valid", "start|from")
        + ("date",),
        required=False,
        units=TimeUnits(),
        default="the first row starts at midnight",
    ),
    _aside("time", "date", ("date", "day", "start date")),
    _aside("time", "zone", ("tz",)),
    Heading(
        "base_load",
        (
            "load",
            "base",
            *_phrases("|base|other|site|building|background|household", "load|demand"),
        ),
        units=KW,
        default="0",
        optional_with="time",
    ),
    Heading(
        "capacity",
        _phrases("|grid|connection|site|import|power|transformer|load|max", "limit|capacity")
        + _phrases("max|maximum", "power|load|import|kw|")
        + ("pmax", "cap"),
        required=False,
        units=KW,
        default="no limit",
    ),
    Heading(
        "price",
        _phrases("|energy|electricity|spot|day ahead|import|unit", "tariff|price|rate|cost"),
        required=False,
        units=Prices(),
        default=f"{BASE_PRICE:g}",
    ),
)
