"""Files as people save them, seen through `read_trial`."""

import codecs
import csv

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import smartnb as sn
from smartnb.files import formats


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


FORMS = {
    "plain": text,
    "mark": lambda w: codecs.BOM_UTF8 + text(w).encode(),
    "utf-16 tabs": lambda w: text(w, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda w: text(w).encode("utf-16-be"),
    "cp1252": lambda w: text(w).encode("cp1252"),
    "one stray byte": lambda w: text(w).encode().replace("ü".encode(), b"\xfc", 1),
    "decomposed": lambda w: text(w).replace("ü", "u\u0308", 1),
    "decimal commas": lambda w: text(w, sep=";", decimal=","),
    "quoted decimal commas": lambda w: text(w, decimal=","),
    "semicolons and points": lambda w: text(w, sep=";"),
    "sep line": lambda w: "sep=|\n" + text(w, sep="|"),
    "windows lines": lambda w: text(w).replace("\n", "\r\n"),
    "mac lines": lambda w: text(w).replace("\n", "\r"),
    "title": lambda w: "Our trial, final export\n\n" + text(w),
    "padded title": lambda w: "Our trial;;;;;;;;\n;;;;;;;;\n" + text(w, sep=";", decimal=","),
    "comments": lambda w: "# a, b, c, d, e, f, g, h, i\n" + text(w) + "# end\n",
    "empty rows": lambda w: text(w).replace("\n5,", "\n\n  \n,,,,,,,,\n5,") + ",,,\n\n",
    "write.csv": lambda w: w.set_axis(w.id).rename_axis("").to_csv(na_rep="NA", quoting=2),
    "write.table": lambda w: w.to_csv(sep=" ", index_label=False, na_rep="NA"),
    "dots": lambda w: text(w, na_rep="."),
    "spaces": lambda w: text(w, quoting=csv.QUOTE_ALL).replace(",", " , ").replace("\n", " \n"),
    "trailing separator": lambda w: text(w).replace("\n", ",\n"),
    "names": lambda w: text(w.rename(columns={"id": " ID", "a1": "A 1", "y0": "Y_0", "r": "R"})),
    "row order": lambda w: text(w.sample(frac=1, random_state=1)),
    "column order": lambda w: text(w[["y2", "y0", "a2", "y1", "r", "id", "a1", "age", "site"]]),
    "fence": lambda w: f"```csv\n{text(w)}```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files_give_the_clean_result(form, wide, long, saved):
    assert_frame_equal(sn.read_trial(saved(FORMS[form](wide))), long, check_exact=True)


def write_xls(frame, path):
    book = pytest.importorskip("xlwt").Workbook()
    page = book.add_sheet("data")
    for row, entries in enumerate([frame.columns, *frame.to_numpy(object).tolist()]):
        for column, entry in enumerate(entries):
            page.write(row, column, "" if pd.isna(entry) else entry)
    book.save(path)


WRITERS = {
    "a.xlsx": lambda w, path: w.to_excel(path, startrow=2, startcol=1),
    "a.xls": write_xls,
    "a.DTA": lambda w, path: w.to_stata(path, write_index=False),
    "b.dta": lambda w, path: w.to_stata(path, write_index=False, version=118),
    "five.xpt": lambda w, path: pyreadstat.write_xport(w, path, file_format_version=5),
    "eight.xpt": lambda w, path: pyreadstat.write_xport(w, path, file_format_version=8),
    "a.sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_programs_files_give_the_clean_result(name, wide, long, tmp_path):
    WRITERS[name](wide, str(tmp_path / name))
    assert_frame_equal(sn.read_trial(tmp_path / name), long, check_exact=True)


def test_stata_labels_name_the_treatments_and_decide_response(wide, long, tmp_path):
    coded = wide.assign(
        a1=(wide.a1 > 0).astype(int),
        r=2 - wide.r,
        a2=pd.Categorical(wide.a2.fillna(0).astype(int).astype(str)),
        site=[1, 2] * 6,
    )
    labels = {"a1": {1: "Phone", 0: "Visit"}, "r": {1: "Responder", 2: "Non-responder"}}
    labels["site"] = {1: "Zürich", 2: "Besançon"}
    coded.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels, version=118)
    trial = sn.read_trial(tmp_path / "a.dta")
    assert_frame_equal(trial, long)
    assert trial.attrs["coding"]["a1"] == {1: "Phone", -1: "Visit"}


def test_the_sheet_is_found_or_asked_for(wide, long, tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["Exported"], "on": [2024]}).to_excel(book, sheet_name="Notes")
        wide.to_excel(book, sheet_name="Final")
    assert_frame_equal(sn.read_trial(path), long)
    with pd.ExcelWriter(path, mode="a") as book:
        wide.head(4).to_excel(book, sheet_name="Interim")
    with pytest.raises(sn.InputError, match="'Final' and 'Interim'"):
        sn.read_trial(path)
    assert_frame_equal(sn.read_trial(path, sheet="final"), long)


@pytest.mark.parametrize(
    ("entry", "message"),
    [("#DIV/0!", "person 2 in row 3.*#DIV/0!"), ("=1+1", "E3.*formula"), (pd.Timestamp(0), "date")],
)
def test_spreadsheet_accidents_do_not_pass_for_missing(entry, message, wide, tmp_path):
    wide.to_excel(tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active["E3"] = entry
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(sn.InputError, match=message):
        sn.read_trial(tmp_path / "a.xlsx")


def test_another_code_page_warns_until_it_is_named(wide, saved):
    path = saved(text(wide.assign(site="Москва")).encode("cp1251"))
    with pytest.warns(UserWarning, match="encoding="):
        guessed = sn.read_trial(path)
    named = sn.read_trial(path, encoding="cp1251")
    assert set(named.site) == {"Москва"}
    assert_frame_equal(guessed.drop(columns="site"), named.drop(columns="site"))


def test_a_doubtful_decimal_mark_is_settled_by_the_file_or_asked_for(wide, saved):
    doubtful = wide.assign(y2="1.250", age=40)[["id", "a1", "r", "a2", "y2"]]
    path = saved(text(doubtful, sep=";", float_format="%d"))
    with pytest.raises(sn.InputError, match=r"1\.250 or 1250.*decimal="):
        sn.read_trial(path)
    assert set(sn.read_trial(path, decimal=".").y) == {1.25}
    path = saved(text(doubtful.assign(age="30,5"), sep=";", float_format="%d"))
    assert set(sn.read_trial(path).y) == {1250}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.replace("2.25", "2,25"), "Row 4 .* 10 fields.*decimal comma"),
        (lambda t: t.replace("1,1,1,,", "1,1,1,"), "Row 2 .* 8 fields"),
        (lambda t: t.replace("Besançon", '"Besançon', 1), "Row 3 .*quotation mark"),
        (lambda t: t + "Total,0,4,0,42,25,27,486,\n", "row 14 is a 'Total'"),
        (lambda t: t.replace("age", "a1"), "2 columns named like `a1`"),
        (lambda t: t.partition("\n")[0], "no rows"),
        (lambda t: "", "empty"),
        (lambda t: b"\x1f\x8b\x08\x00\x01\x02" * 9, "not text"),
        (lambda t: b"PK\x03\x04 cut short", "Excel workbook"),
    ],
)
def test_damaged_files_are_refused(change, message, wide, saved):
    with pytest.raises(sn.InputError, match=message):
        sn.read_trial(saved(change(text(wide))))


def test_what_cannot_be_opened_is_refused(wide, saved, tmp_path):
    saved(text(wide))
    for source, message in [
        (tmp_path / "trail.csv", "Did you mean `trial.csv`"),
        (tmp_path / "trial.csv" / "x.csv", "Cannot read"),
        (tmp_path, "Cannot read"),
        (saved("id,a1\n", "a.sas7bdat"), "as a SAS file"),
        (np.ones(3), "must be like"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.read_trial(source)


def test_size_limits(wide, saved, monkeypatch):
    path = saved(text(wide))
    with saved("", "big.csv").open("wb") as file:
        file.truncate(formats.MAX_MEGABYTES * 10**6 + 1)
    with pytest.raises(sn.InputError, match="300 MB"):
        sn.read_trial(file.name)
    monkeypatch.setattr(formats, "MAX_ROWS", 12)
    assert len(sn.read_trial(path)) == 36
    monkeypatch.setattr(formats, "MAX_ROWS", 11)
    for source in (path, wide):
        with pytest.raises(sn.InputError, match="limit is 11 rows"):
            sn.read_trial(source)
