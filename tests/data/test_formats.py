import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from scipy import stats
from support import rows_of

from lifedist_pymc import DataError, LifetimeData, read_data
from lifedist_pymc.data import as_data, validation
from lifedist_pymc.io import contents

COLUMNS = {"time": [130.5, 360.0, 510.0], "status": [1, 0, 1]}
FRAME, THREE = pd.DataFrame(COLUMNS), LifetimeData(*COLUMNS.values())
TEXT = FRAME.to_csv(index=False).encode()


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("rig")
    for i, row in enumerate([["Life test"], list(COLUMNS), *FRAME.to_numpy().tolist()]):
        for k, cell in enumerate(row):
            sheet.write(i, k, cell)
    book.save(path)


WRITERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(TEXT)),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "xls": write_xls,
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "dta": lambda path: FRAME.to_stata(path, value_labels={"status": {0: "alive", 1: "died"}}),
    "118.dta": lambda path: FRAME.to_stata(path, version=118),
    "sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path), file_format_version=5),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_that_are_read(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"data.{suffix}")
    assert read_data(path) == read_data(io.BytesIO(path.read_bytes())) == THREE
    path.write_bytes(path.read_bytes()[:45])
    with pytest.raises(DataError, match="cannot be (read|unpacked)"):
        read_data(path)


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", TEXT)
    return file.getvalue()


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (zipped(), "zip.*Unpack"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R format.*write.csv"),
        (FRAME.to_json().encode(), "JSON.*read_json"),
        (FRAME.to_html().encode(), "HTML"),
        (pickle.dumps(FRAME), "pickle"),
        (b"%PDF-1.7\n", "PDF"),
        (bytes(range(256)), "Export it as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_formats_that_are_named(raw, message):
    with pytest.raises(DataError, match=message):
        read_data(io.BytesIO(raw))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    write_xls(tmp_path / "data.xls")
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(DataError, match="pip install xlrd"):
        read_data(tmp_path / "data.xls")


class OnlyTheProtocol:
    def __dataframe__(self, nan_as_null=False, allow_copy=True):
        return pa.table(COLUMNS).__dataframe__(nan_as_null, allow_copy)


@pytest.mark.parametrize(
    "source",
    [
        pl.DataFrame(COLUMNS),
        pa.table(COLUMNS),
        OnlyTheProtocol(),
        FRAME.to_records(index=False),
        np.array([(True, 130.5), (False, 360), (True, 510)], [("cens", "?"), ("rfs", "f8")]),
    ],
    ids=["polars", "arrow", "protocol", "records", "scikit-survival"],
)
def test_other_libraries_tables(source):
    assert as_data(source) == THREE


def test_scipys_censored_data():
    data = stats.CensoredData([1, 2], left=[3], right=[4], interval=[[5, 6]])
    expected = LifetimeData.intervals([1, 2, 0, 4, 5], [1, 2, 3, np.inf, 6])
    assert rows_of(as_data(data)) == rows_of(expected)


def test_limits_apply_to_what_a_file_unpacks_to(monkeypatch):
    monkeypatch.setattr(contents, "MAX_BYTES", 10_000)
    packed = gzip.compress(b"time\n" + b"1.00000000\n" * 2000)
    with pytest.raises(DataError, match="larger than"):
        read_data(io.BytesIO(packed))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\n\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_one_row_over_the_limit_is_refused_unparsed(monkeypatch, end, pack):
    def file(rows):
        return io.BytesIO(pack(end.join(["Life test", "time", *["1"] * rows]).encode()))

    monkeypatch.setattr(validation, "MAX_ROWS", 100)
    monkeypatch.setattr(contents, "_HELD_UNMEASURED", 50)
    assert len(read_data(file(100))) == 100
    with pytest.raises(DataError, match="limit"):
        contents.contents(file(101))


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
def test_a_large_file_with_gaps_comments_and_a_total(sep):
    rng = np.random.default_rng(1)
    lower = rng.uniform(1, 99, 3000).round(2)
    upper = np.where(rng.random(3000) < 0.5, lower + 1, np.nan)
    frame = pd.DataFrame({"lower": lower, "upper": upper})
    lines = frame.to_csv(sep=sep, index=False, na_rep="NA").splitlines()
    lines.insert(2500, "# second rig")
    data = read_data("\n".join([*lines, "Total"]))
    assert data == LifetimeData.intervals(lower, np.nan_to_num(upper, nan=np.inf))
    assert data.reading.skipped == ((2501, "comment"), (3003, "summary"))
    lines[2700] = f"NA{sep}NA"
    with pytest.raises(DataError, match="line 2701.*both missing"):
        read_data("\n".join(lines))


def test_line_numbers_below_a_cell_of_several_lines():
    text = "time,note\n" + "5,a\n" * 2000 + '5,"a\nb"\n-1,a'
    with pytest.raises(DataError, match="line 2004"):
        read_data(text, event="none")


def test_the_total_of_a_large_file_must_add_up():
    text = "time,count\n" + "5,2\n" * 2000
    assert read_data(text + "Total,4000\n").n == 4000
    with pytest.raises(DataError, match="line 2002.*summary"):
        read_data(text + "Total,3000\n")
