"""The public series that `epictl data get` fetches: where each is published, and whom to credit."""

from dataclasses import dataclass
from datetime import date

_JHU = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    "csse_covid_19_data/csse_covid_19_time_series/time_series_covid19_{}_global.csv"
)
_JHU_CREDIT = (
    "JHU CSSE COVID-19 Data, https://github.com/CSSEGISandData/COVID-19, licensed CC BY 4.0. "
    "Cite Dong, Du and Gardner, Lancet Inf Dis 20(5):533-534, doi:10.1016/S1473-3099(20)30120-1."
)
_ITALY = (
    "https://raw.githubusercontent.com/pcm-dpc/COVID-19/fc82987b9ebda01fe8e5b59d5667e3e00721edb9/"
    "dati-andamento-nazionale/dpc-covid19-ita-andamento-nazionale.csv"
)
_ITALY_CREDIT = "Dipartimento della Protezione Civile, Italy, https://github.com/pcm-dpc/COVID-19, licensed CC BY 4.0."


@dataclass(frozen=True)
class Source:
    """A published series: its files, the days from `first` to `last` that it must cover, and its credit."""

    urls: dict[str, str]  # a column that the result must have -> the file that holds it
    country: str | None  # whose rows to take from wide files; None keeps the publisher's file as it is
    first: date
    last: date
    credit: str
    digest: str  # the start of the SHA-256 of the copy that the bundled scenarios were checked against


def _jhu(country: str, first: date, last: date, digest: str) -> Source:
    urls = {column: _JHU.format(column) for column in ("confirmed", "recovered", "deaths")}
    return Source(urls, country, first, last, _JHU_CREDIT, digest)


SOURCES = {
    "china": _jhu("China", date(2020, 1, 22), date(2020, 3, 22), "fddb04f1cf27862a"),
    "spain": _jhu("Spain", date(2020, 2, 24), date(2020, 5, 29), "30429469943174c3"),
    "mexico": _jhu("Mexico", date(2020, 2, 28), date(2020, 5, 21), "83e99324d1fe54b7"),
    "italy": Source(
        {"totale_casi": _ITALY}, None, date(2020, 2, 24), date(2025, 1, 8), _ITALY_CREDIT, "30f6a1bd3aa3d99d"
    ),
}


def download_name(file_name: str) -> str | None:
    """The name under which `epictl data get` fetches a file, if it does."""
    return next((name for name in SOURCES if file_name == f"{name}.csv"), None)
