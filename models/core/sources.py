"""The measurements that may come with the returns, under the keys of `MarketData.sources`."""

from collections.abc import Iterable
from typing import NamedTuple


class Measurement(NamedTuple):
    name: str
    unit: str  # one observation
    is_price: bool  # so it bears on the pricing measure
    is_panel: bool  # a date has many


MEASUREMENTS = {
    "options": Measurement("index options", "quote", is_price=True, is_panel=True),
    "vix": Measurement("the VIX", "VIX close", is_price=True, is_panel=False),
    "realized": Measurement("realized variance", "realized variance", is_price=False, is_panel=False),
    "vix_options": Measurement("VIX options", "VIX quote", is_price=True, is_panel=True),
    "vix_futures": Measurement("VIX futures", "VIX future", is_price=True, is_panel=True),
}


def has_prices(sources: Iterable[str]) -> bool:
    return any(MEASUREMENTS[source].is_price for source in sources if source in MEASUREMENTS)
