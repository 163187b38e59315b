"""The one table of column names: what each vendor calls each thing."""

import re
import unicodedata
from functools import lru_cache

# Names are compared after `plain`. Where a file has several names of one meaning, the earlier one here wins.
_NAMES = {
    "date": """
        date quotedate datadate tradedate tradingdate observationdate pricedate asofdate asof businessdate caldt
        dlycaldt quotedatetime quotereadtime datetime timestamp snapshotdate downloaddate fetchdate tdate effectivedate
        datum data fecha quotetime quoteunixtime day time""",
    "time": "quotereadtime quotedatetime quotetime quoteunixtime datetime timestamp time",
    "ticker": "ticker underlyingsymbol underlyingticker actsymbol stocksymbol symbol underlying secid permno",
    # Histories
    "close": """
        close closelast closeprice closingprice pxlast last lastprice price adjclose adjustedclose spindx indexlevel
        level index settle value schluss schlusskurs zuletzt zamkniecie cloture dernier cierre ultimo chiusura""",
    "return": """
        logreturn logreturns logret logreturnpct return returns ret returnpct returnspct retpct returnpercent
        dailyreturn dailyreturns simplereturn simplereturns sprtrn dlyret pctchange changepct""",
    "rate": "rate rates zerorate riskfreerate riskfree interestrate ratepct ratepercent yield yieldpct tbill r rfrate",
    "dividend": "dividendyield divyield dividendyieldpct dividendrate q",
    "vix": "vix vixcls vixclose closevix vixindex vixlevel",
    "realized": """
        realizedvariance realisedvariance realizedvar realisedvar rv5 rv rvpct2 rv5ss rv10 rv10ss rkparzen medrv bv
        realizedvolatility realisedvolatility realizedvol realisedvol rvol realized realised""",
    # Option quotes
    "contract": """
        contractsymbol optionsymbol occsymbol osisymbol occ osi contract contractname contractid optionticker
        optionroot symbol ticker option""",
    "root": "root optionroot rootsymbol tradingclass",
    "expiry": """
        expiry expiration expirationdate expirydate exdate expiredate expdate optionexpiration maturitydate exp
        expireunix maturity verfall expirationtimestamp expirydt""",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity",
    "maturity": "maturity timetomaturity timetoexpiry timetoexpiration texp ttm tau tenor term years t",
    "type": "cpflag optiontype callput putcall callorput cp pc right opttype optiontyp type flag side kind",
    "strike": "strike strikeprice exerciseprice strikes k basispreis strikepr",
    "bid": "bid bestbid bidprice bideod closebid pxbid bid1545 geld",
    "ask": "ask bestoffer bestask askprice offer askeod closeask pxask ask1545 brief",
    "price": """
        mid midprice midpoint midquote meanprice mark optionprice price premium settlementprice settle settleprice
        settlepr settlement last lastprice lastsale close tradeprice transactionprice""",
    # Beside a volatility, some of these are the underlying's.
    "fallback_price": """
        marketprice markprice settleprice pxmid pxsettle pxlast closeprice closingprice schluss schlusskurs zuletzt
        closelast zamkniecie cloture dernier cierre ultimo chiusura ltp""",
    "implied_volatility": """
        impliedvolatility impliedvol implvolatility implvol iv midiv ivmid ivol ivpct impliedvolpct
        impliedvolatilitypct impliedvolatility1545 volatility""",
    "bid_volatility": "bidiv ivbid bidvol bidimpliedvolatility",
    "ask_volatility": "askiv ivask askvol askimpliedvolatility",
    "volume": "volume tradevolume totalvolume vol noofcontracts contracts tradedvolume totaltradedvolume pxvolume",
    "open_interest": "openinterest openint oi",
    "underlying": """
        underlyingprice underlyinglast underlyingclose stockpriceclose unadjustedstockprice stockprice spotprice spot
        underlying indexlevel indexprice adjustedstockcloseprice s s0 underlyingvalue""",
    "underlying_bid": "underlyingbideod underlyingbid underlyingbid1545",
    "underlying_ask": "underlyingaskeod underlyingask underlyingask1545",
    "active_underlying": "activeunderlyingprice activeunderlyingprice1545",
    "forward": "forward fwd f",
    "vendor_forward": "forwardprice",
    "future": "future futures futureprice futuresprice vixfuture vixfutures",
    "price_scale": "pricescale",
    "vega_scale": "vegascale",
    "external": "external",
    "discount": "discount discountfactor df",
    "style": "exercisestyle style optionstyle exercisetype",
    "settlement": "amsettlement amsetflag settlementtime settlementtype settlement",
    "message": "messagetype msgtype message recordtype eventtype type",
    "last_trade": "lasttradedate lasttradedateedt lasttradedateest",
}
ALIASES = {meaning: tuple(names.split()) for meaning, names in _NAMES.items()}
# See `earlier`.
NEWER_ALIASES = {
    "price": {"settleprice", "settlepr", "settlement"},
    "volume": {"noofcontracts", "contracts", "tradedvolume", "totaltradedvolume", "pxvolume"},
    "underlying": {"underlyingvalue"},
    "type": {"optiontyp"},
    "expiry": {"expirydt"},
}

# These mark a header row, and are never taken for the one series of a file.
OTHER_NAMES = frozenset({"open", "high", "low", "change", "net", "volume", "vol", "calls", "puts", "dividends"})
_KNOWN = OTHER_NAMES.union(*ALIASES.values())

_SIDE = re.compile(r"(?P<side>call|put|c|p)s?(?P<name>.*)"), re.compile(r"(?P<name>.+?)(?P<side>call|put|c|p)s?")
_SIDED = {
    name
    for meaning in ("contract", "bid", "ask", "price", "implied_volatility", "volume", "open_interest")
    for name in ALIASES[meaning]
}


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name without case, accents, spaces, punctuation or a unit in brackets: "Strike Price ($)" is "strikeprice"."""
    name = re.sub(r"(?<=\w)\s*[(\[][^()\[\]]*[)\]]\s*$", "", name[:200]).replace("%", "pct")
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


@lru_cache(maxsize=4096)
def split_side(name: str) -> tuple[str | None, str]:
    """The side that a wide layout's column is for, and its plain name: "C_BID" is ("C", "bid")."""
    name = plain(re.sub(r"\.1$", "", name))  # pandas calls a second "Bid" "Bid.1"
    if name not in _KNOWN - {"calls", "puts"}:
        for pattern in _SIDE:
            match = pattern.fullmatch(name)
            if match and (match["name"] in _SIDED or (not match["name"] and len(name) > 2)):
                return match["side"][0].upper(), match["name"] or "contract"
    return None, name


def is_known(name: str) -> bool:
    """Whether any reader has a use for this name."""
    return split_side(name)[1] in _KNOWN
