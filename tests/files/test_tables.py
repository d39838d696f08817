"""Tables of replicates, as people save them."""

import bz2
import gzip
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import BootstrapWarning, InputError, read_replicates
from pybca._replicates.readers import files, tables

RNG = np.random.default_rng(0)
X = np.array([-720.0, 1740, 510, -1240, 1370, 3900, 330, 2200.5])
Y = RNG.multinomial(8, [1 / 8] * 8, size=60)
COUNTS = pd.DataFrame({"t0": X.mean(), "tt": Y @ X / 8, **{f"Y{i + 1}": Y[:, i] for i in range(8)}})
FAMILY = pd.DataFrame(RNG.normal(size=(60, 3)).round(5), columns=["tt", "b1", "b2"])
TABLES = {"counts": COUNTS, "family": FAMILY, "alone": FAMILY[["tt"]]}


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_line(frame, position, line):
    lines = csv(frame).splitlines()
    return "\n".join([*lines[:position], line, *lines[position:]])


def as_r_writes_it(frame, sep, decimal="."):
    named = frame.set_axis([str(i + 1) for i in range(len(frame))])
    return csv(named, index=True, index_label=False, sep=sep, decimal=decimal)


FORMS = {
    "plain": csv,
    "tabs": lambda f: csv(f, sep="\t"),
    "bars": lambda f: csv(f, sep="|"),
    "semicolons": lambda f: csv(f, sep=";"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "thousands": lambda f: csv(f, float_format=lambda v: f"{v:,.5f}"),
    "German thousands": lambda f: csv(
        f, sep=";", float_format=lambda v: f"{v:,.5f}".translate(str.maketrans(",.", ".,"))
    ),
    "exponents": lambda f: csv(f, float_format="%.12E"),
    "true minus": lambda f: csv(f).replace("-", "−"),
    "full width": lambda f: (
        csv(f).translate(str.maketrans("-.34", "－．３４")).replace("Y３", "Y3")
    ),
    "all quoted": lambda f: csv(f, quoting=1),
    "spaced": lambda f: csv(f).replace(",", " , "),
    "aligned": lambda f: f.to_string(index=False),
    "savetxt": lambda f: "# " + csv(f, sep=" "),
    "pandas' index": lambda f: csv(f, index=True),
    "pandas' index twice": lambda f: csv(f.reset_index(names="Unnamed: 0"), index=True),
    "write.table": lambda f: as_r_writes_it(f, " "),
    "write.table with tabs": lambda f: as_r_writes_it(f, "\t", ","),
    "numbered": lambda f: csv(f.assign(run=np.arange(1, 61))),
    "notes": lambda f: csv(f.assign(host="node, 7", n=40, remark="")),
    "headers": lambda f: csv(f.rename(columns=lambda name: f" {name.swapcase()} ")),
    "CRLF": lambda f: csv(f).replace("\n", "\r\n"),
    "CR": lambda f: csv(f).replace("\n", "\r"),
    "BOM": lambda f: csv(f).encode("utf-8-sig"),
    "UTF-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda f: csv(f).encode("utf-16-le"),
    "Windows-1252": lambda f: ("Größe – Läufe\n\n" + csv(f)).encode("cp1252"),
    "sep line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "title": lambda f: "Overnight run\nExported: 2024-01-02\n\n" + csv(f),
    "title with no gap": lambda f: "Overnight run\n" + csv(f),
    "joined savetxt": lambda f: "# " + csv(f[:25], sep=" ") + "# " + csv(f[25:], sep=" "),
    "quoted gap under a title": lambda f: '"Overnight run"\n""\n' + csv(f),
    "units": lambda f: with_line(f, 1, ",".join(["(mg)"] + ["-"] * (f.shape[1] - 1))),
    "empty rows": lambda f: with_line(f, 9, "," * (f.shape[1] - 1)) + "\n\n \n",
    "trailing separator": lambda f: csv(f).replace("\n", ",\n"),
    "joined files": lambda f: csv(f[:25]) + "\ufeff" + csv(f[25:]),
    "joined write.table": lambda f: as_r_writes_it(f[:25], " ") + as_r_writes_it(f[25:], " "),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "bzip2": lambda f: bz2.compress(csv(f).encode()),
    "xz": lambda f: lzma.compress(csv(f).encode(), preset=0),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        content = csv(content) if isinstance(content, pd.DataFrame) else content
        path = tmp_path / "run.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_replicates(path, *args, **options)

    return read


def assert_holds(found, frame):
    np.testing.assert_array_equal(found.tt, frame.tt)
    assert found.t0 == (X.mean() if "t0" in frame else None)
    np.testing.assert_array_equal(found.Y, Y if "Y1" in frame else None)
    np.testing.assert_array_equal(found.bb, frame[["b1", "b2"]] if "b1" in frame else None)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_text_gives_the_same_replicates(read, form, table):
    assert_holds(read(FORMS[form](TABLES[table])), TABLES[table])


@pytest.mark.parametrize("table", TABLES)
def test_parquet(table, tmp_path):
    pytest.importorskip("pyarrow")
    frame = TABLES[table]
    for saved in (frame, frame.set_axis(RNG.permutation(200)[:60]), frame.convert_dtypes()):
        saved.to_parquet(tmp_path / "run.parquet")
        assert_holds(read_replicates(tmp_path / "run.parquet"), frame)


@pytest.mark.parametrize("table", TABLES)
def test_excel(table, tmp_path):
    pytest.importorskip("openpyxl")
    frame, path = TABLES[table], tmp_path / "run.xlsx"
    frame.to_excel(path)
    assert_holds(read_replicates(path), frame)
    frame.map(lambda v: str(v).replace(".", ",")).to_excel(path, index=False)
    assert_holds(read_replicates(path), frame)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["an overnight run"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        frame.to_excel(book, sheet_name="Run", startrow=3, startcol=2, index=False)
        book.sheets["Run"]["A1"] = "Bootstrap replicates"
    assert_holds(read_replicates(path), frame)


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "run.xlsx") as book:
        for name, frame in TABLES.items():
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match=r"several sheets: 'counts', 'family', 'alone'.*sheet="):
        read_replicates(tmp_path / "run.xlsx")
    assert_holds(read_replicates(tmp_path / "run.xlsx", sheet="Family"), FAMILY)


def test_replicates_alone_give_the_intervals_that_need_no_acceleration(read):
    tt = np.random.default_rng(1).gamma(9, size=2000)
    with pytest.warns(BootstrapWarning, match="neither counts nor sufficient"):
        result = pybca.bcajack2(read("\n".join(map(str, tt)), t0=9))
    low, high = np.quantile(tt, [0.025, 0.975])
    assert result.interval(method="percentile") == pytest.approx((low, high))
    assert result.interval(method="basic") == pytest.approx((18 - high, 18 - low))
    assert result.interval(method="bc").low > low


def test_components_models_and_t0_in_the_first_row(read):
    frame = pd.DataFrame({"tt.a": FAMILY.tt, "tt.b": FAMILY.b1, "model": ["1.10", "1.1"] * 30})
    frame.loc[0, ["t0.b", "t0.a"]] = 2.0, 1.0
    found = read(frame)
    assert (found.names, found.t0.tolist(), found.bb) == (("a", "b"), [1, 2], None)
    assert found.models[:2].tolist() == ["1.10", "1.1"]


def test_an_empty_t0_column_is_no_estimate(read):
    assert read(FAMILY.assign(t0=np.nan), t0=0.5).t0 == 0.5


def test_the_t0_of_tt_is_not_given_to_another_column(read):
    assert read(FAMILY.assign(t0=0.1), tt="b1", counts=False).t0 is None
    assert read(FAMILY.assign(t0=0.1)[["t0", "b1"]], tt="b1").t0 == 0.1


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COUNTS.drop(columns="Y8"), "look like . counts, but run.csv, line 2 sums to"),
        (COUNTS.assign(extra=FAMILY.b1), "look like . counts, but run.csv, line 2 sums to"),
        (COUNTS.assign(Y1=Y[:, 0] + (np.arange(60) == 4)), r"line 6 sums to 9"),
        (COUNTS.assign(**{f"Y{i + 1}": Y[:, i] / 8 for i in range(8)}), "every row sums to 1"),
        (
            COUNTS.assign(**{f"Y{i + 1}": RNG.integers(1, 9, 60) for i in range(8)}),
            "row numbers",
        ),
        (FAMILY.assign(se=FAMILY.b1**2), "nor named as sufficient statistics"),
    ],
)
def test_an_ambiguous_layout_is_said_to_be(read, frame, message):
    with pytest.raises(InputError, match=rf"ambiguous: .*{message}.*counts=.*sufficient="):
        read(frame)
    neither = read(frame, counts=False)
    assert (neither.B, neither.Y, neither.bb) == (60, None, None)


@pytest.mark.parametrize(
    ("names", "tt"),
    [(["_b_x", "_b_z", "_b_cons"], "_b_x"), (["b0", "b1", "b2"], "b0"), (["tt", "u", "v"], None)],
)
def test_other_estimates_are_not_taken_for_sufficient_statistics(read, names, tt):
    frame = FAMILY.set_axis(names, axis=1)
    with pytest.raises(InputError, match=f"'{names[1]}', '{names[2]}' .*sufficient=.*counts=False"):
        read(frame, tt=tt)
    assert_holds(read(frame, tt=tt, sufficient=True), FAMILY)
    assert_holds(read(frame, tt=tt, counts=False), FAMILY[["tt"]])


def test_options_settle_the_layout(read):
    assert_holds(read(COUNTS.assign(extra=FAMILY.b1), counts="y*"), COUNTS)
    assert_holds(read(FAMILY.assign(se=FAMILY.b1**2), sufficient=["b1", "b2"]), FAMILY)
    assert_holds(read(FAMILY.rename(columns={"tt": "ratio"}), tt="Ratio"), FAMILY)
    np.testing.assert_array_equal(read(COUNTS, sufficient=True).bb, Y)
    weighted = RNG.multinomial(12, [1 / 6, 1 / 3, 1 / 2], size=60)
    frame = pd.DataFrame(weighted, columns=list("abc")).assign(tt=FAMILY.tt)
    assert read(frame, freq_weights=[2, 4, 6]).expected_counts.tolist() == [2, 4, 6]


@pytest.mark.parametrize("gap", ["NA", "", "NaN", "#N/A", "Inf", "missing"])
def test_a_missing_replicate_is_named_or_dropped(read, gap):
    text = with_line(FAMILY, 3, f"{gap},0.5,0.5")
    with pytest.raises(InputError, match=r"line 4: column 'tt' is missing.*on_error='drop'"):
        read(text)
    with pytest.warns(BootstrapWarning, match="1 of 61"):
        assert_holds(read(text, on_error="drop"), FAMILY)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_infinite_replicates_and_missing_components_can_be_kept(read):
    frame = COUNTS.drop(columns="t0").rename(columns={"tt": "tt.a"}).assign(**{"tt.b": FAMILY.tt})
    frame.loc[3, "tt.a"], frame.loc[5, "tt.b"] = np.inf, np.nan
    found = read(frame, on_error="keep")
    np.testing.assert_array_equal(found.tt, frame[["tt.a", "tt.b"]])
    np.testing.assert_array_equal(found.Y, Y)
    with pytest.raises(InputError, match=r"line 4 sums to .* counts=False"):
        read(
            frame.assign(Y2=frame.Y2.mask(frame.index == 2), Y3=frame.Y3.mask(frame.index == 2)),
            on_error="keep",
        )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("tt,b1\n", "no rows"),
        (FAMILY.rename(columns={"tt": "t"}), "no column named tt"),
        (FAMILY.set_axis(["tt", "b", "b"], axis=1), "two columns named 'b'"),
        (FAMILY.assign(t0=np.arange(60) // 30), "must hold one value"),
        (FAMILY.assign(b2=np.nan), "column 'b2' is missing"),
        (FAMILY.assign(b2="#REF!"), "column 'b2' holds '#REF!'"),
        (with_line(FAMILY, 5, "#DIV/0!,1,1"), "line 6: column 'tt' holds '#DIV/0!'"),
        (with_line(FAMILY, 1, "1.5-,1,1"), "line 2: column 'tt' holds '1.5-'"),
        (with_line(FAMILY[["tt"]], 1, "about 0.7"), "line 2: .* 'about 0.7'"),
        (with_line(FAMILY, 5, "1,5,1.0,1.0"), "line 6: .* one value for each column"),
        (with_line(FAMILY, 5, '"1.5,1,1'), "quote is not closed"),
        (with_line(FAMILY, 61, "Total,1,1"), "summary of the other rows"),
        (csv(FAMILY)[:-12], "line 61: column 'b2' is missing"),
        ("tt;b1\n1.234;2.500\n2.345;1.750\n3.456;4.125\n", "'1.234'.* is ambiguous.*decimal="),
        ("about 0.7\n1.25\n2.5\n", "line 1: .*'about 0.7'"),
        ("1,5\n2,25\n3,75\n", "one number or two"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Excel file as .xlsx"),
        (gzip.compress(csv(FAMILY).encode())[:200], "truncated"),
        (b"PAR1" + bytes(100), "truncated"),
        (b"PK\3\4" + bytes(100), "truncated"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 50 else "",
)
def test_a_faulty_file_gets_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_decimal_settles_what_the_file_leaves_open(read):
    text = "tt\n1,234\n2,345\n"
    assert read(text, decimal=",").tt.tolist() == [1.234, 2.345]
    assert read(text, decimal=".").tt.tolist() == [1234, 2345]


@pytest.mark.parametrize("word", ["failed", "timeout", "Error in solve: singular matrix"])
@pytest.mark.parametrize("position", [1, 30, 61])
@pytest.mark.parametrize("table", ["alone", "family"])
def test_a_failure_written_as_text_is_refused_in_any_row(read, table, position, word):
    with pytest.raises(InputError, match=f"line {position + 1}: .*{word}"):
        read(with_line(TABLES[table], position, word))


def test_failures_are_not_taken_for_the_headers_of_joined_files(read):
    cells = ["Error" if i % 5 == 0 else str(x) for i, x in enumerate(FAMILY.tt)]
    for header in (["tt"], ["# tt"], []):
        with pytest.raises(InputError, match="'Error'"):
            read("\n".join(header + cells))


@pytest.mark.parametrize("frame", [COUNTS, FAMILY])
def test_files_with_columns_in_another_order_are_not_merged_by_position(read, frame):
    first = read(frame[:30])
    assert_holds(pybca.merge([first, read(frame[30:])]), frame)
    with pytest.raises(InputError, match="another order"):
        pybca.merge([first, read(frame[30:].iloc[:, ::-1])])


def test_a_file_that_is_not_there(tmp_path):
    for path in (tmp_path / "run.csv", tmp_path / "run.npz", tmp_path):
        with pytest.raises(InputError, match="Can't open"):
            read_replicates(path)


@pytest.mark.parametrize(
    ("name", "start", "package"),
    [("pyarrow.parquet", b"PAR1", "pyarrow"), ("rdata.parser", b"RDX3\n", "rdata")],
)
def test_a_missing_extra_is_named(read, name, start, package, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        read(start)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "run.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_replicates(tmp_path / "run.csv")


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "xlsx", "parquet"])
def test_a_small_file_that_unpacks_past_the_limit_is_refused(kind, tmp_path, monkeypatch):
    path, zeros = tmp_path / f"run.{kind}", pd.DataFrame({"tt": np.zeros(200_000)})
    if kind == "xlsx":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("xl/workbook.xml", bytes(10**6))
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        zeros.to_parquet(path)
    else:
        path.write_bytes(
            {"gz": gzip, "bz2": bz2, "xz": lzma}[kind].compress(b"tt\n" + b"0\n" * 10**5)
        )
    monkeypatch.setattr(tables, "SIZE_LIMIT", 50_000)
    assert path.stat().st_size < 5000
    with pytest.raises(InputError, match="more than the limit"):
        read_replicates(path)


def test_a_second_layer_of_packing_is_not_opened(read):
    with pytest.raises(InputError, match="compressed twice"):
        read(gzip.compress(gzip.compress(b"tt\n1\n2\n")))


@pytest.mark.parametrize("kind", ["npz", "csv"])
def test_narrow_integers_count_as_the_floats_that_they_become(kind, tmp_path, monkeypatch):
    np.savez(tmp_path / "run.npz", tt=np.zeros(10_000, np.int8))
    (tmp_path / "run.csv").write_text("tt\n" + "1\n" * 10_000)
    monkeypatch.setattr(tables, "SIZE_LIMIT", 50_000)
    with pytest.raises(InputError, match="more than the limit"):
        read_replicates(tmp_path / f"run.{kind}")


def test_text_that_parquet_stores_once_is_held_once(tmp_path):
    pytest.importorskip("pyarrow")
    FAMILY.assign(note="word " * 1000).to_parquet(tmp_path / "run.parquet")
    notes = files.read_table(tmp_path / "run.parquet", tables.FileOptions()).frame["note"]
    assert len(set(map(id, notes.tolist()))) == 1
