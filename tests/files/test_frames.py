"""Tables of polars and Arrow, Parquet files, and R's files."""

import shutil
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdata
from kept_files import PEOPLE, VISITS, long, right, visits, wide, without

import smartnb as sn

GAPS = without((0, 3), (5, 1))


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.Table.from_pandas]
)
def test_tables_in_memory(convert, read):
    right(read(convert(wide(y=GAPS))), GAPS)
    right(read([convert(PEOPLE), convert(visits()[["id", "date", "y"]])], windows=VISITS))


def test_the_order_of_a_polars_enum_is_that_of_the_occasions():
    labels = ["start", "early", "late", "close"]
    rows = pl.from_pandas(long().assign(week=labels * 100).sample(frac=1, random_state=1))
    right(sn.read_trial(rows.cast({"week": pl.Enum(labels)}), baseline=True))


@pytest.mark.parametrize("ending", ["parquet", "feather"])
def test_arrow_files(ending, tmp_path, read):
    getattr(long(GAPS), f"to_{ending}")(path := tmp_path / f"trial.{ending}")
    right(read(path), GAPS)


def test_a_library_that_is_lacking_is_named(tmp_path, monkeypatch):
    wide().to_parquet(tmp_path / "trial.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    right(sn.read_trial(tmp_path / "trial.parquet"))
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(sn.InputError, match=r"smartnb\[arrow\]"):
        sn.read_trial(tmp_path / "trial.parquet")


@pytest.mark.parametrize("ending", ["parquet", "feather", "rds", "rda"])
def test_a_damaged_file_is_refused(ending, saved):
    with pytest.raises(sn.InputError, match="Cannot read"):
        sn.read_trial(saved(wide().to_csv(), f"trial.{ending}"))


def test_the_data_frames_of_an_r_file_are_chosen_or_joined(tmp_path, read):
    rdata.write_rds(tmp_path / "trial.rds", wide(y=GAPS))
    right(read(tmp_path / "trial.rds"), GAPS)
    frames = {"arms": PEOPLE, "visits": long()[["id", "week", "y"]], "n": 100}
    rdata.write_rda(path := tmp_path / "trial.RData", frames)
    with pytest.raises(sn.InputError, match=r"sheet=\['arms', 'visits'\]"):
        read(path)
    right(read(path, sheet=["arms", "visits"]))


R_CODE = """
d <- read.csv("visits.csv")
d$date <- as.Date(d$date)
d$y[c(4, 22)] <- NA
saveRDS(d[sample(nrow(d)), ], "shuffled.rds")
saveRDS(transform(d, date = as.POSIXct(paste(date, "23:30"), tz = "America/Detroit")), "times.rds")
saveRDS(transform(d, a1 = factor(a1), r = r == 1, id = sprintf("P%03d", id)), "factors.rds")
saveRDS(transform(d, date = date - ave(date, id, FUN = min)), "difference.rds", compress = "xz")
saveRDS(structure(d, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", version = 2)
saveRDS(transform(d, id = I(id), y = structure(y, label = "Drinks")), "attributes.rds")
labelled <- d
labelled$y <- structure(
  as.double(replace(d$y, is.na(d$y), 999)), labels = c(Missing = 999),
  class = c("haven_labelled", "vctrs_vctr", "double"))
saveRDS(labelled, "haven.rds")
helper <- function(x) x + 1
model <- lm(y ~ a1, d)
save(d, helper, model, file = "workspace.RData")
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_files_that_r_itself_wrote(tmp_path):
    visits().to_csv(tmp_path / "visits.csv", index=False)
    subprocess.run(["Rscript", "-"], input=R_CODE, text=True, cwd=tmp_path, check=True)
    paths = sorted(tmp_path.glob("*.[rR]*"))
    assert len(paths) == 8
    for path in paths:
        right(sn.read_trial(path, occasion="date", windows=VISITS), GAPS)


def test_a_series_is_not_a_table():
    for column in (pd.Series([1, 2]), pl.Series([1, 2])):
        with pytest.raises(sn.InputError, match="`data`"):
            sn.read_trial(column)
