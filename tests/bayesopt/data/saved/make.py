"""Write the invented closes and quotes as each package saves them. It needs PyTables, and R with haven and xts."""

import subprocess
from pathlib import Path

import matio
import pandas as pd

HERE = Path(__file__).parent
R_SCRIPT = """
closes <- read.csv("closes.csv", colClasses = c(date = "Date"))
quotes <- read.csv("quotes.csv", colClasses = c(date = "Date", exdate = "Date"))
saveRDS(transform(quotes, cp_flag = factor(cp_flag)), "quotes.rds")
saveRDS(transform(closes, date = as.POSIXct(format(date), tz = "Asia/Tokyo")), "closes.rds", compress = "xz")
GSPC <- xts::xts(cbind(GSPC.Open = closes$close + 1, GSPC.Close = closes$close), closes$date)
saveRDS(GSPC, "closes_xts.rds")
f <- function(x) x
save(closes, quotes, f, file = "both.RData")
haven::write_xpt(quotes, "quotes.xpt", version = 5, name = "QUOTES")
haven::write_sas(quotes, "quotes.sas7bdat")
"""

closes = pd.read_csv(HERE / "closes.csv", parse_dates=["date"])
quotes = pd.read_csv(HERE / "quotes.csv", parse_dates=["date", "exdate"])
subprocess.run(["Rscript", "-e", R_SCRIPT], cwd=HERE, check=True)
for layout in ("fixed", "table"):
    with pd.HDFStore(HERE / f"{layout}.h5", "w", complevel=1) as store:
        store.put("closes", closes.set_index("date")["close"], format=layout)
        store.put("spx/quotes", quotes.astype({"cp_flag": object}), format=layout, data_columns=["strike"], index=False)
by_day = closes.set_index(closes["date"].dt.date)["close"]
tickers = pd.DataFrame({("Open", "^GSPC"): by_day + 1, ("Close", "^GSPC"): by_day})
tickers.to_hdf(HERE / "tickers.h5", key="closes", format="table", complevel=1, index=False)
matio.save_to_mat(HERE / "quotes_table.mat", {"quotes": quotes}, version="v7")
