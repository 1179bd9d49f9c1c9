"""Tables that keep their columns' types: polars, Arrow, Parquet, and R's files."""

import importlib.util
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from smartnb.common.checks import InputError
from smartnb.files.formats import Frame, library

R_FILES = (".rds", ".rda", ".rdata")
_ARROW = {".parquet": "parquet", ".pq": "parquet", ".feather": "ipc", ".arrow": "ipc"}


class ArrowTable(Protocol):
    """A table that offers its data as Arrow has them, as those of polars and pyarrow do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def _is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars.") and hasattr(table, "collect_schema")


def is_table(source: Any) -> bool:
    """Whether `source` is a table in memory: pandas', polars', or any that offers Arrow data."""
    arrow = hasattr(source, "__arrow_c_stream__") and not hasattr(source, "dtype")  # not a Series
    return isinstance(source, pd.DataFrame) or _is_polars(source) or arrow


def as_pandas(table: Any, name: str) -> pd.DataFrame:
    """A table in memory as pandas has it."""
    if isinstance(table, pd.DataFrame):
        return table
    with library(name, "a table", extra="arrow"):
        if _is_polars(table):  # its own `to_pandas` needs pyarrow, which its users may not have
            return pd.DataFrame({c.name: _from_polars(c) for c in table.lazy().collect()})
        import pyarrow

        return pyarrow.table(table).to_pandas()


def _from_polars(column: Any) -> Any:
    if column.dtype.is_integer() or column.dtype.is_float():
        return column.to_numpy()
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return pd.Series(column.to_list(), dtype="category" if kind == "Categorical" else object)


def arrow_file(path: Path, data: bytes) -> Frame | None:
    """A Parquet or Feather file, or None if it is not one."""
    kind = "parquet" if data[:4] == b"PAR1" == data[-4:] else _ARROW.get(path.suffix.lower())
    if kind is None:
        return None
    with library(path.name, "a Parquet or Arrow file", extra="arrow"):
        if importlib.util.find_spec("polars") and not importlib.util.find_spec("pyarrow"):
            import polars

            return Frame(as_pandas(getattr(polars, f"read_{kind}")(io.BytesIO(data)), path.name))
        import pyarrow  # noqa: F401 - pandas' own message would name packages that we do not use

        read = pd.read_parquet if kind == "parquet" else pd.read_feather
        return Frame(read(io.BytesIO(data)))


def r_file(path: Path, data: bytes, encoding: str | None) -> dict[str, Frame] | None:
    """The data frames in an .rds or .rda file by their names, or None if it is not one."""
    if path.suffix.lower() not in R_FILES:
        return None
    alone = "Save the data frame alone, without models or functions, as in saveRDS(trial, ...)."
    with library(path.name, "an R file", advice=alone), warnings.catch_warnings():
        import rdata

        # It warns of each class that it passes over, as it does a tibble's for a data frame's.
        warnings.filterwarnings("ignore", module="rdata")
        parsed = rdata.parser.parse_data(data)
        convert = rdata.conversion.SimpleConverter(
            {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES},
            default_encoding=encoding or parsed.extra.encoding,
        ).convert
        rest: Any = parsed.object
        objects = {}
        while rest.info.type.name == "LIST":  # a workspace, whose other objects may not convert
            name, (stored, rest) = convert(rest.tag), rest.value
            if stored.attributes and "data.frame" in convert(stored.attributes).get("class", ()):
                objects[name] = convert(stored)
        found = objects or convert(rest)
    objects = dict(found) if isinstance(found, Mapping) else {path.stem: found}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, Frame)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one, as in saveRDS(trial, ...).")
    return frames


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _r_times(values: Any, attributes: Mapping[str, Any]) -> Any:
    """R keeps seconds since 1970, and the time zone in which they are shown."""
    zone = next(iter(attributes.get("tzone", ())), "") or "UTC"
    return pd.to_datetime(_floats(values), unit="s", utc=True).tz_convert(str(zone)).array


class _Labelled:
    """A column from the package haven, which keeps Stata's and SPSS's labels beside its codes."""

    def __init__(self, values: Any, attributes: Mapping[str, Any]) -> None:
        named: Any = attributes.get("labels")
        words = np.asarray(named[named.dims[0]]).tolist() if hasattr(named, "dims") else []
        self.labels = dict(zip(np.asarray(named).tolist(), words, strict=True)) if words else {}
        self.values = values
        if np.asarray(values).dtype.kind in "if":
            codes, (low, high) = _floats(values), attributes.get("na_range", (np.nan, np.nan))
            absent = np.isin(codes, attributes.get("na_values", ()))
            self.values = np.where(absent | ((low <= codes) & (codes <= high)), np.nan, codes)


def _r_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Frame:
    from rdata.conversion import dataframe_constructor

    if len(columns) < len(attributes["names"]):
        raise ValueError("a data frame has two columns of one name")
    labelled = {name: each for name, each in columns.items() if isinstance(each, _Labelled)}
    plain = {**columns, **{name: each.values for name, each in labelled.items()}}
    labels = {name: each.labels for name, each in labelled.items()}
    return Frame(dataframe_constructor(plain, attributes), labels)


_R_CLASSES: dict[Any, Any] = {
    "data.frame": _r_frame,
    "haven_labelled": _Labelled,
    "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D").array,
    "POSIXct": _r_times,
    "integer64": lambda bits, _: pd.arrays.IntegerArray(
        whole := np.asarray(bits).view(np.int64), whole == np.iinfo(np.int64).min
    ),
}
