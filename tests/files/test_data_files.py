"""Files of data: each is read as it was meant, or refused."""

import csv
import re
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pybca import BootstrapWarning, InputError
from pybca._replicates.readers import files, tables


def read_table(path, sheet=None, **options):
    return files.read_table(path, tables.FileOptions(sheet, **options))


RNG = np.random.default_rng(0)
X = RNG.uniform(1, 9, 40).round(3)
AGES = RNG.integers(30, 70, 40)
NAMES = [f"P{i}" for i in range(40)]
POINTS = [f"{value:.3f}" for value in X]
LINES = ["id,x", *(f"{name},{x}" for name, x in zip(NAMES, X, strict=True))]
COMMAS = [text.replace(".", ",") for text in POINTS]


@pytest.fixture
def read(tmp_path):
    def read(content, sep=",", **options):
        if isinstance(content, dict):
            content = pd.DataFrame(content).to_csv(index=False, sep=sep)
        (tmp_path / "data.csv").write_text(content, "utf-8")
        return read_table(tmp_path / "data.csv", **options)

    return read


class TestDecimalMark:
    @pytest.mark.parametrize("sep", [",", ";", "\t"])
    @pytest.mark.parametrize(("x", "mark"), [(POINTS, "."), (COMMAS, ",")])
    @pytest.mark.parametrize("codes", [["1,2", "3"], ["1.1", "2.3"], ["1,2", "2,4,5"], ["4", "5"]])
    def test_codes_in_another_column_never_make_thousands(self, read, x, mark, codes, sep):
        columns = {"x": x, "codes": codes * 20}
        try:
            found = read(columns, sep).numbers("x")
        except InputError as refusal:
            option = refusal.option
            assert option == "decimal"
            found = read(columns, sep, decimal=mark).numbers("x")
        np.testing.assert_array_equal(found, X)

    @pytest.mark.parametrize(
        ("x", "other", "sep"),
        [(POINTS, "2,4,5", ","), (COMMAS, "0,5", ";"), (POINTS, "0.5", "\t")],
    )
    def test_a_mark_that_the_file_confirms_is_read(self, read, x, other, sep):
        np.testing.assert_array_equal(read({"x": x, "y": other}, sep).numbers("x"), X)

    def test_thousands_beside_smaller_numbers(self, read):
        table = read({"x": ["1,234", "950", "12,000"], "y": 0.5})
        assert table.numbers("x").tolist() == [1234, 950, 12000]

    def test_points_that_may_separate_thousands_are_not_read_unsaid(self, read):
        with pytest.raises(InputError, match="ambiguous"):
            read({"x": POINTS, "age": AGES}, "\t").numbers("x")
        with pytest.warns(BootstrapWarning, match="may separate thousands"):
            np.testing.assert_array_equal(read({"x": POINTS}).numbers("x"), X)


class TestNumbersAsHeader:
    @pytest.mark.parametrize(
        "columns",
        [
            {0: AGES},
            {0: AGES % 3},
            {0: AGES / 2},
            {1: AGES},
            {2023: AGES},
            {2023: AGES * 50},
            {0.5: AGES},
            {2022: AGES, 2023: AGES},
            {0: AGES % 2, 1: AGES // 2 % 2},
        ],
    )
    def test_a_number_that_may_be_a_name_is_refused(self, read, columns):
        with pytest.raises(InputError, match="Give the columns a header"):
            read(columns)

    @pytest.mark.parametrize("columns", [{0: X, 1: X + 1}, {"id": NAMES, 2022: X, 2023: X + 1}])
    def test_numbers_that_can_only_be_names_are_a_header(self, read, columns):
        for name in list(columns)[-2:]:
            np.testing.assert_array_equal(read(columns).numbers(str(name)), columns[name])

    def test_a_first_row_with_a_label_like_the_others_is_data(self, read):
        text = pd.DataFrame({"id": NAMES, "age": AGES}).to_csv(index=False, header=False)
        np.testing.assert_array_equal(read(text).numbers("V2"), AGES)

    @pytest.mark.parametrize("values", [AGES, AGES + 1950, AGES / 2])
    def test_a_bare_column_keeps_its_first_value(self, read, values):
        np.testing.assert_array_equal(read("\n".join(map(str, values))).numbers("V1"), values)


class TestSummaryRows:
    @pytest.mark.parametrize("ids", [range(1, 41), [f"p{i}" for i in range(40)]])
    @pytest.mark.parametrize(
        "footer",
        [
            f"\nMean,{X.mean():.2f}\nSD,{X.std():.2f}\nMin,{X.min()}\nMax,{X.max()}\n",
            f"Max,{X.max()}\nMin,{X.min()}\nN,40\nRange,8\n",
            f"\nSD,{X.std():.2f}\n",
            f"Std. dev.,{X.std(ddof=1):.3f}\n",
            f"\n,{X.mean():.2f}\n,{X.std():.2f}\n",
            f",{X.mean():.2f}\n",
            f"\nMoyenne,{X.mean():.1f}\n",
        ],
    )
    def test_they_are_refused(self, read, ids, footer):
        with pytest.raises(InputError, match=r"line 4[23]: .* summary of the other rows"):
            read(pd.DataFrame({"id": ids, "x": X}).to_csv(index=False) + footer)

    def test_an_unlabelled_mean_in_all_its_digits(self, read):
        with pytest.raises(InputError, match="summary of the other rows"):
            read({"x": [*X, X.mean(), X.std(ddof=1)]})

    def test_data_that_resemble_them_are_read(self, read):
        states = [f"S{letter}{letter}" for letter in "abcdefghijklmnopqr" * 2] + [
            "SD",
            "Max",
            "",
            "N",
        ]
        np.testing.assert_array_equal(read({"state": states, "x": X}).numbers("x"), X)
        lines = pd.DataFrame({"id": range(40), "x": X}).to_csv(index=False).splitlines()
        np.testing.assert_array_equal(
            read("\n".join([*lines[:-3], "", *lines[-3:]])).numbers("x"), X
        )

    @pytest.mark.parametrize(
        ("position", "line"),
        [
            (1, f"Total,{X.sum():.2f}"),
            (1, f"All sites,{X.sum():.1f}"),
            (21, f"Subtotal,{X[:20].sum():.3f}"),
            (21, f"P19 total:,{X[19]}"),
            (41, f"Yhteensä,{X.sum():.2f}"),
        ],
    )
    def test_a_total_is_refused_wherever_it_stands(self, read, position, line):
        with pytest.raises(InputError, match=f"line {position + 1}: .*{line[:3]}"):
            read("\n".join([*LINES[:position], line, *LINES[position:]]))

    def test_a_level_named_total_is_data_unless_it_adds_up(self, read):
        kinds = ["Men", "Women", "Total"] * 10
        np.testing.assert_array_equal(read({"kind": kinds, "x": X[:30]}).numbers("x"), X[:30])
        sums = np.column_stack([X[:10], X[10:20], X[:10] + X[10:20]]).ravel()
        with pytest.raises(InputError, match=r"line 4: .*'Total'"):
            read({"kind": kinds, "x": sums})


class TestAroundTheTable:
    @pytest.mark.parametrize(
        "above",
        [
            ["Instrument,UV", "Wavelength,600", ""],
            ["Instrument,UV", "Wavelength,600", "", "Mode,fast", "Reads,10", ""],
            [f"# Note {i} about the study, at length" for i in range(500)],
            ["Plate 7", "Exported,2024-01-02", "", "Readings"],
        ],
    )
    def test_settings_and_comments_do_not_hide_the_header(self, read, above):
        table = read("\n".join(above + LINES))
        np.testing.assert_array_equal(table.numbers("x"), X)
        assert table.place(0).endswith(f"line {len(above) + 2}")

    @pytest.mark.parametrize("above", [["Subject,Dose"], [f"Gain {c},{ord(c)}" for c in "ABCDEF"]])
    def test_a_doubtful_header_is_settled_by_the_hint_or_by_a_name(self, read, above):
        text = "\n".join(above + LINES)
        with pytest.raises(InputError, match="skiprows="):
            (table := read(text)).numbers(table.columns[-1])
        for options in [{"skiprows": len(above)}, {"expected": ["X"]}]:
            np.testing.assert_array_equal(read(text, **options).numbers("x"), X)

    def test_a_first_table_is_not_taken_for_settings(self, read):
        with pytest.raises(InputError, match="line 13: column 'x' holds 'z'"):
            read("\n".join([*LINES[:11], "", "site,z", *LINES[11:]])).numbers("x")

    def test_a_table_of_text_under_a_title(self, read):
        table = read("Test 7\n\ntruth,guess\n" + "yes,no\nno,no\nyes,yes\n" * 5)
        assert table.labels("truth").tolist() == ["yes", "no", "yes"] * 5

    @pytest.mark.parametrize("below", [["", "Provisional"], ["Source: lab A, lab B, lab C"]])
    def test_notes_below_are_passed_over(self, read, below):
        with pytest.warns(BootstrapWarning, match="not read as data"):
            table = read("\n".join(LINES + LINES[1:] * 9 + below))
        np.testing.assert_array_equal(table.numbers("x"), np.tile(X, 10))

    def test_a_last_row_with_only_its_label_is_data(self, read):
        np.testing.assert_array_equal(read("\n".join([*LINES, "P40,"])).numbers("x"), [*X, np.nan])


class TestValidText:
    @pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
    def test_another_encoding_is_refused_until_it_is_named(self, tmp_path, encoding):
        path, cities = tmp_path / "data.csv", ["Москва", "Казань"] * 20
        cities = cities if encoding == "cp1251" else ["東京", "大阪"] * 20
        pd.DataFrame({"city": cities, "x": X}).to_csv(path, encoding=encoding)
        with pytest.raises(InputError, match="encoding="):
            read_table(path)
        assert read_table(path, encoding=encoding).labels("city").tolist() == cities

    def test_tabs_keep_their_empty_cells_under_a_title_with_a_number(self, read):
        frame = pd.DataFrame({"id": NAMES, "gap": np.where(AGES % 3, AGES, np.nan), "x": X / 8})
        table = read("Results of 2024\n\n" + frame.to_csv(sep="\t", index=False))
        np.testing.assert_array_equal(table.numbers("x"), X / 8)

    def test_any_separator_can_be_named(self, tmp_path):
        pd.DataFrame({"id": NAMES, "x": X / 8}).to_csv(tmp_path / "data.txt", sep="~", index=False)
        np.testing.assert_array_equal(
            read_table(tmp_path / "data.txt", sep="~").numbers("x"), X / 8
        )

    @pytest.mark.parametrize(
        ("line", "message"),
        [
            ("P7,failed", "holds 'failed'"),
            ("P7,1,5", "one value for each column"),
            ("P7,1,5,2,5,3", "one value for each column"),
            ('"P7,1.5', "a quote is not closed"),
            ('"P7,1.5\nP8,2.5\n"P9,3.5', "a quote is not closed"),
        ],
    )
    def test_a_fault_far_below_the_first_lines_is_found(self, read, line, message):
        with pytest.raises(InputError, match=f"line 402: .*{message}"):
            read("\n".join([*LINES, *LINES[1:] * 9, line, *LINES[1:]])).numbers("x")

    @pytest.mark.parametrize("sep", [",", ";", "\t"])
    @pytest.mark.parametrize("position", [0, 1, 2])
    @pytest.mark.parametrize(
        "notes",
        [
            ["Drama|Comedy"] * 40,
            ["a;b"] * 40,
            ["a, b"] * 40,
            ["a\tb"] * 40,
            ["ok"] * 39 + ["phone\n5551234"],
            ["w" * 200_000] + ["ok"] * 39,
        ],
        ids=["bars", "semicolons", "commas", "tabs", "two lines", "long"],
    )
    def test_what_pandas_writes_is_read(self, read, notes, position, sep):
        columns = [("id", range(40)), ("x", X / 8)]
        columns.insert(position, ("note", notes))
        limit, table = csv.field_size_limit(), read(dict(columns), sep)
        np.testing.assert_array_equal(table.numbers("x"), X / 8)
        assert table.labels("note").tolist() == notes
        assert csv.field_size_limit() == limit < 200_000

    def test_a_name_that_starts_with_a_hash(self, read):
        assert read({"# of visits": X, "y": X}).find("column", "#*") == ["# of visits"]
        table = read({"# visits": X, "y": X})
        assert table.find("column", "# visits") == table.find("column", "visits") == ["visits"]
        assert table.find("column", "*") == ["visits", "y"]


class TestLabels:
    def test_accents_in_two_codings_are_one_label(self, read):
        found = read({"g": ["Z\u00fcrich", "Zu\u0308rich"] * 20, "x": X}).labels("g")
        assert set(found) == {"Zürich"}

    def test_labels_that_differ_in_case_are_refused_but_for_genotypes(self, read):
        table = read(
            {"g": ["Control", "control"] * 20, "snp": ["AA", "Aa", "aa", "Aa"] * 10, "x": X}
        )
        with pytest.raises(InputError, match="'Control', 'control'"):
            table.labels("g")
        assert set(table.labels("snp")) == {"AA", "Aa", "aa"}

    def test_labels_that_look_like_numbers_stay_as_written(self, read):
        found = read({"x": X, "g": ["1.10", "1.1", "007", "7"] * 10}).labels("g")
        assert found[:4].tolist() == ["1.10", "1.1", "007", "7"]

    def test_parquet_keeps_its_types_nulls_and_index(self, tmp_path):
        pytest.importorskip("pyarrow")
        columns = {"price": list(map(Decimal, POINTS)), "country": ["NA", None] * 20}
        pd.DataFrame(columns, pd.Index(AGES, name="age")).to_parquet(tmp_path / "data.parquet")
        table = read_table(tmp_path / "data.parquet")
        assert table.columns == table.find("column", "*") == ["price", "country"]
        np.testing.assert_array_equal(table.values("price"), X)
        assert table.labels("country").tolist() == columns["country"]
        np.testing.assert_array_equal(table.numbers(*table.find("cluster", "Age")), AGES)

    @pytest.mark.parametrize("mark", ["", "NA", ".", "NaN", "N/A", "#N/A", "NULL", "None", "-"])
    @pytest.mark.parametrize("labels", [["1", "2"], ["none", "Na"]])
    def test_markers_are_missing(self, read, labels, mark):
        found = read({"g": [labels[0], mark, labels[1]] * 4, "x": X[:12]}).labels("g")
        assert found.tolist() == [labels[0], None, labels[1]] * 4

    @pytest.mark.parametrize("first", [10**18, 2**63 + 5])
    def test_long_identifiers_stay_distinct(self, read, first, tmp_path):
        pytest.importorskip("pyarrow")
        ids = [None, *range(first, first + 39)]
        columns = {"id": pd.array(ids, dtype="UInt64" if first > 2**63 else "Int64"), "x": X}
        pd.DataFrame(columns).to_parquet(tmp_path / "data.parquet")
        for table in (read(columns), read_table(tmp_path / "data.parquet")):
            for found in (table.labels("id"), table.values("id")):
                assert [each and int(each) for each in found] == ids

    @pytest.mark.parametrize("levels", [["3", "1", "2"], [3, 1, 2], ["None", "NA", "a"]])
    def test_a_parquet_factor_stays_one(self, levels, tmp_path):
        pytest.importorskip("pyarrow")
        site = pd.Categorical([*levels, None] * 10, levels)
        pd.DataFrame({"site": site, "x": X}).to_parquet(tmp_path / "data.parquet")
        found = read_table(tmp_path / "data.parquet").values("site")
        assert found[:3].tolist() == levels
        assert found.isna().tolist() == site.isna().tolist()


class TestWorkbooks:
    @pytest.fixture
    def book(self, tmp_path):
        """Every fourth x is a formula. The XML can be changed to what other programs write."""
        made = pytest.importorskip("openpyxl").Workbook()
        made.active.append(["x", "age"])
        for row, (x, age) in enumerate(zip(X, AGES, strict=True)):
            made.active.append([x if row % 4 else f"={x}", age])
        made.save(tmp_path / "made.xlsx")

        def book(change):
            old = zipfile.ZipFile(tmp_path / "made.xlsx")
            with old, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as new:
                for name in old.namelist():
                    new.writestr(name, change(old.read(name).decode()))
            return read_table(tmp_path / "data.xlsx")

        return book

    @staticmethod
    def saved(xml, value):
        return re.sub(r"<f>([^<]*)</f><v ?(/>|></v>)", rf"<f>\1</f><v>{value}</v>", xml)

    def test_computed_formulas_are_read(self, book):
        np.testing.assert_array_equal(book(lambda xml: self.saved(xml, r"\1")).numbers("x"), X)
        zeros = book(lambda xml: self.saved(xml, "0").replace('fullCalcOnLoad="1"', ""))
        assert not zeros.numbers("x")[::4].any()

    @pytest.mark.parametrize("value", ["", "0"])
    def test_uncomputed_formulas_are_refused_where_they_are_used(self, book, value):
        table = book(lambda xml: self.saved(xml, value))
        np.testing.assert_array_equal(table.numbers("age"), AGES)
        for use in (table.numbers, table.labels):
            with pytest.raises(InputError, match=r"row 2: .* never computed"):
                use("x")

    def test_a_strict_workbook_is_named(self, book):
        usual = "schemas.openxmlformats.org/spreadsheetml/2006"
        with pytest.raises(InputError, match="Strict Open XML"):
            book(lambda xml: xml.replace(usual, "purl.oclc.org/ooxml/spreadsheetml"))
