"""Tables as people save them give the clean file's numbers, or an error that names the place."""

import io
import pickle
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt

import bondlib as bl

CLEAN = "force,lifetime\n2,0.25\n5.5,0.62\n9,1200.5\n"
EXPECTED = [[2, 5.5, 9], [0.25, 0.62, 1200.5]]
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NAMES = "force", "lifetime"


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "table.dat"  # the content tells the format
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return [column.tolist() for column in bl.read_table(path, *(columns or NAMES), **options)]

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def savetxt(**options):
    np.savetxt(file := io.StringIO(), np.transpose(EXPECTED), **options)
    return file.getvalue()


ROWS = [NAMES, *zip(*EXPECTED, strict=True)]
ORDINARY = {
    "semicolons and decimal commas": GERMAN,
    "spaces and decimal commas": GERMAN.replace(";", "  "),
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32, high byte first": ("\ufeff" + CLEAN).encode("utf-32-be"),
    "code page": ("Größe, 5 µm\n" + CLEAN).encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "title and details": 'Run 3 of "May"\ntemperature,25\n\n' + CLEAN,
    "comments": "# by the lab's 5\" trap\n" + CLEAN.replace("9,", "# 7,7\n9,"),
    "units row": "force,lifetime\npN,1/s\n" + BODY,
    "blank-looking rows": CLEAN.replace("9,", " \n,\n9,") + ",\n\n",
    "units in names": "Force (pN), LIFETIME [s]\n" + BODY,
    "units between spaces": "force (pN) lifetime (s)\n" + BODY.replace(",", " "),
    "notes": 'force,lifetime,note\n2,0.25,"a,\nb"\n5.5,0.62\n9,1200.5,mean field\n',
    "remarks": CLEAN.replace("lifetime", "lifetime # s").replace("0.62", "0.62 # was 3,4"),
    "Origin": "force,lifetime\npN,s\nrun 1,run 1\n" + BODY,
    "JPK": '# index: 0\n# columns: "force" "lifetime"\n# units: N s\n' + BODY.replace(",", " "),
    "padded with NaN": CLEAN + "NaN,NaN\n",
    "padded with dashes": CLEAN + "--,--\n--,\n",
    "savetxt": savetxt(header="force lifetime"),
    "savetxt with two separators": savetxt(header="run 3\nforce lifetime", delimiter=","),
    "workbook": workbook(data=[["Figure 3"], [], NAMES, ["pN", "s"], *ROWS[1:]]),
    "later sheet": workbook(notes=[["measured in May"]], data=ROWS),
    "numbers as text": workbook(data=[*ROWS[:2], ["5,5", "0.62"], ROWS[3]]),
}


@pytest.mark.parametrize("columns", [NAMES, (0, 1), ("Force (pN)", 1)])
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_like_the_clean_one(read, name, columns):
    assert read(ORDINARY[name], *columns) == EXPECTED


def xls(rows):
    """None stands for the error #N/A."""
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("clamp")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell is None:
                sheet.row(i).set_cell_error(j, "#N/A!")
            else:
                sheet.write(i, j, cell)
    book.save(content)
    return content.getvalue()


def ods(rows, hidden=()):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        if value == "#N/A":  # as LibreOffice saves it
            kind += ' office:string-value="" calcext:value-type="error"'
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{text}</table:table-cell>"

    body = "".join(
        f'<table:table-row table:visibility="{"filter" if line in hidden else "visible"}">'
        f"{''.join(map(cell, row))}</table:table-row>"
        for line, row in enumerate(rows, 1)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext")
    )
    table = f'<table:table {spaces} table:name="clamp">{body}</table:table>'
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", table)
    return content.getvalue()


@pytest.mark.parametrize("save", [xls, ods])
def test_other_kinds_of_workbook_are_read(read, save):
    assert read(save(ROWS)) == read(save(ROWS), 0, 1, sheet="clamp") == EXPECTED
    with pytest.raises(ValueError, match=r"sheet 'clamp', line 5, column 'lifetime': 'lost'"):
        read(save([*ROWS, (12, "lost")]))


def test_tabs_without_a_header_are_read_by_position(read):
    assert read(BODY.replace(",", "\t").replace("\n", "\r\n"), 1, 0) == EXPECTED[::-1]
    assert read(savetxt(), 0, 1) == EXPECTED


def test_one_column_may_have_decimal_commas(read):
    assert read("title\nforce\n2,5\n3\n4,25\n", "force") == [[2.5, 3, 4.25]]
    assert read("2,5\n4,25\n", 0, decimal=",") == [[2.5, 4.25]]
    assert read("2,5\n4,25\n", 0, 1) == [[2, 4], [5, 25]]


def test_blocks_of_unequal_length_stand_side_by_side(read):
    book = workbook(data=[[None, "slow", None, "fast"], [None, *NAMES * 2], [None, 1, 2, 3, 4],
                          [None, None, None, 5, 6]])  # fmt: skip
    assert read(book, 1, 2) == [[1], [2]]
    assert read(book, 1, 2, 3, 4) == [[1], [2], [3, 5], [4, 6]]
    with pytest.raises(ValueError, match=r"line 2: .*positions \[1, 3\] are all called 'force'"):
        read(book)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CLEAN.replace("1200.5", "12oo"), NAMES, "line 4, column 'lifetime': '12oo' is not a"),
        ("# a\n\n" + CLEAN.replace("0.62", ""), NAMES, "line 5, column 'lifetime': '' is not"),
        (CLEAN.replace("1200.5", ""), ("lifetime",), "line 4, column 'lifetime': '' is not"),
        (CLEAN.replace("5.5", "#N/A"), NAMES, "line 3, column 'force': '#N/A'"),
        (CLEAN.replace("5.5", "#DIV/0!"), NAMES, "line 3, column 'force': '#DIV/0!'"),
        (CLEAN.replace("2,0.25", "n/a,NaN"), NAMES, "line 2, column 'force': 'n/a'"),
        (CLEAN.replace("2,0.25", "2 pN,0.25 s"), NAMES, "line 2, column 'force': '2 pN'"),
        (CLEAN.replace("0.62", "1e999"), NAMES, "line 3, .*'1e999' is not"),
        (CLEAN.replace("2,0.25", "about 2,ca. 3"), NAMES, "line 2, column 'force': 'about 2'"),
        (CLEAN.replace("1200.5", "NaN"), NAMES, "line 4, column 'lifetime': 'NaN' is not"),
        (CLEAN.replace("5.5,0.62", "--,--"), NAMES, "line 3, column 'force': '--' is not"),
        (ods([*ROWS, ["#N/A", "#N/A"]]), NAMES, "line 5, column 'force': '#N/A' is not"),
        (BODY.replace("2,", "two,", 1), (0, 1), r"line 1, column 0 \(counting from 0\): 'two'"),
        ("force,lifetime,error\n2,.2,.1\n5,5,0.62,0.07\n9,1,.1", NAMES, "line 3: .* 4 cells in"),
        ("force,lifetime\n2,5,0,25\n5,5,0,62\n", NAMES, "line 2: .* 4 cells in place of 2"),
        ("force lifetime error\n2 .2 .1\n5 .1\n9 1 .1", NAMES, "line 3: .* 2 cells in place of 3"),
        ("bin,force,lifetime\na,2,.2\nb,5,.6\nTotal,80.5,3\n", NAMES, "line 4, .*'Total' looks"),
        ("bin,force,lifetime\na,1,2\nb,3,4\nc,5,6\nYht.,9,12\n", NAMES, "line 5: .* like the sum"),
        ('force,lifetime,note\n2,.2,"a\n5,.6,b\n9,1,c\n', NAMES, "line 2: .* open quote"),
        ("force;lifetime\n2;1,250\n5;2,500\n", NAMES, "line 2, .*may mean 1.25 or 1250"),
        ("force;lifetime\n2,5;1.250\n", NAMES, "line 2, .*may mean 1.25 or 1250"),
        ("2,5\n4,25\n", (0,), "line 1: .*one number or two"),
        ("0,1,2\n2,.2,.1\n", (0, 1), "line 1: .*columns' numbers"),
        ("run,force,lifetime\n#1,2,.2\nb,5,.6\n", NAMES, "line 2: .*'#1,2,.2' may be data"),
        ("id,force\nMean,36.5\n1,31\n2,42\n", ("force",), "line 2, .*'Mean' looks"),
        ("id,force\na,3\nb,4\nMean (pN),3.5\nc,7\nMean (pN),7", (1,), "line 4, .*looks like"),
        ("force,note\n31,ok\n42,ok\n36,Mean (pN)\n8,SD\n", ("force",), "line 4, .*looks like"),
        ("id,mean force\na,3\nb,4\nMean,3.5", ("mean force",), "line 4, .*looks like"),
        (CLEAN + CLEAN, NAMES, "line 5, column 'force': 'force' is not"),
        ("force,lifetime,sem\n2,.2,.1\n", (*NAMES, "error"), "no column 'error', .*2: 'sem'"),
        (ORDINARY["units in names"], ("force (nN)",), r"no column 'force \(nN\)'"),
        (BODY, NAMES, "no names above.*position"),
        (BODY, (0, 2), "no numbers in column 2"),
        ("", NAMES, "no names above rows of numbers"),
        (workbook(data=[*ROWS, ["#N/A", "#N/A"]]), NAMES, "'data', line 5, .*'#N/A' is not"),
        (workbook(data=[*ROWS, ["=A2", "=B2"]]), NAMES, "line 5, .*'=A2' is not"),
        (workbook(a=ROWS, b=ROWS), NAMES, r"sheets \['a', 'b'\].*sheet="),
        (workbook(data=ROWS)[:300], NAMES, "cannot be read"),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_a_doubtful_file_gets_an_error_that_names_the_place(read, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(content, *columns)


def test_the_options_settle_what_the_errors_ask(read):
    assert read("force;lifetime\n2;1,250\n", decimal=",") == [[2], [1.25]]
    assert read("force;lifetime\n2;1,250\n", decimal=".") == [[2], [1250]]
    assert read(CLEAN + "Total,9\n", lines=(1, 4)) == EXPECTED
    assert read(workbook(a=ROWS[:2], b=ROWS), sheet="b") == EXPECTED
    assert read("force,lifetime,error (s)\n2,.2,.1\n", "error") == [[0.1]]


@pytest.mark.parametrize("column", [-1, 1.5, True, "", ["force"]])
def test_a_column_is_a_name_or_a_position(read, column):
    with pytest.raises(TypeError, match="no name and no position"):
        read(CLEAN, column)


@pytest.mark.parametrize(
    "limit", ["read._MOST_BYTES", "workbooks._MOST_UNPACKED_BYTES", "workbooks._MOST_CELLS"]
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(f"bondlib.tables.{limit}", 5)
    with pytest.raises(ValueError, match="too large"):
        read(workbook(data=ROWS))


def random_file(rng):
    """Content, columns to ask for, their true numbers, and the line that was damaged, if any."""

    def chance(p):
        return rng.random() < p

    separator = rng.choice([",", ", ", ";", "\t", " ", "   ", "|", "xlsx"])
    comma = "," not in separator and chance(0.4)
    style = rng.choice([".2f", ".4f", ".6g", ".3e", ".0f"])
    names = rng.sample(["force", "lifetime", "error", "rate"], rng.randint(2, 4))
    wanted = rng.sample(range(len(names)), rng.randint(2, len(names)))
    body = [
        [format(rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-2, 4), style) for _ in names]
        for _ in range(rng.randint(3, 8))
    ]
    truth = [[float(row[i]) for row in body] for i in wanted]
    if comma and style == ".6g":
        body[0][wanted[0]], truth[0][0] = "0.5", 0.5  # else 123,456 alone could mean thousands
    body = [[cell.replace(".", ",") if comma else cell for cell in row] for row in body]
    if chance(0.3):
        names = [*names, "note"]
        body = [[*row, rng.choice(["ok", "späť", "b2"])] for row in body]

    damaged = rng.choice(body) if chance(0.4) else None
    if damaged is not None:
        harm, i = rng.choice(["cell", "cell", "lose", "add"]), rng.choice(wanted)
        if harm == "cell" or separator == "xlsx":
            damaged[i] = rng.choice(["", "n/a", "#N/A", "nan", "1.2.3", "5pN", "<2", "?", "1_0"])
        else:
            damaged[i : i + 1] = [] if harm == "lose" else [damaged[i], "7"]

    named, head = chance(0.7), []
    if chance(0.3):
        head.append([rng.choice(["Run 3 of May", "Données", "# made by hand, twice"])])
    if named:
        unit = rng.choice(["", " (pN)", "[s]"])
        head.append([rng.choice([str.upper, str.title, str])(name) + unit for name in names])
        head += [["pN"] * len(names)] * chance(0.3)
    rows = head + body
    for _ in range(rng.randint(0, 2)):
        rows.insert(rng.randint(0, len(rows)), [""] * rng.choice([1, len(names)]))
    line = next((i for i, row in enumerate(rows, 1) if row is damaged), None)
    columns = [names[i] if named and chance(0.7) else i for i in wanted]

    if separator == "xlsx":
        rows = [
            [float(c) if not comma and row is not damaged and c[-1:].isdigit() and c[0] != "b"
             else c or None for c in row]
            for row in rows
        ]  # fmt: skip
        return workbook(data=rows), columns, truth, line
    quote = '"' * (separator in ",;\t" and chance(0.2))
    lines = [separator.join(quote + cell + quote for cell in row) for row in rows]
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines + [""] * rng.randint(0, 2))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1250", "utf-32"])
    return text.encode(encoding), columns, truth, line


def test_random_dialects_give_the_same_numbers_or_name_the_damaged_line(read):
    for seed in range(600):
        content, columns, truth, line = random_file(random.Random(seed))
        if line is None:
            assert read(content, *columns) == truth, seed
        else:
            with pytest.raises(ValueError, match=f"line {line}[,:]"):
                read(content, *columns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("force\tlifetime\n1\t2\t0.25\n2\t5.5\t0.62\n", r"line 2: .*by position: \[1, 2\]"),
        ("force;lifetime;note\n3;2;0,25;a\n7;5;0,62;b\n", r"line 2: .*by position: \[1, 2\]"),
        ("name,force,lifetime\na,2,.25\n#2 bead,5.5,.62\n", "line 3: .*may be data"),
        ("force;lifetime\n55;1.000\n80;500\n", "line 2.*may mean 1 or 1000"),
    ],
)
def test_a_table_with_two_readings_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_column_of_flags_reads_as_ones_and_zeros(read):
    book = workbook(data=[["force", "ruptured"], [2, True], [5, False]])
    for content in ("force,ruptured\n2,TRUE\n5,FALSE\n", "force;ruptured\n2;yes\n5;no\n", book):
        assert read(content, "force", "ruptured") == [[2, 5], [1, 0]]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("labels", [("bead # 1", "ctrl"), ("bead # 1", "bead # 2"), ("a", "b # 2")])
def test_a_label_may_hold_a_hash(read, labels, separator):
    content = "id,force,dwell\n{},2,0.25\n{},9,1.5\n".format(*labels).replace(",", separator)
    assert read(content, "force", "dwell") == read(content, 1, 2) == [[2, 9], [0.25, 1.5]]


def forces_above(*last_rows, labels="1234"):
    rows = [f"{label},{force}" for label, force in zip(labels, (31, 42, 55, 61), strict=True)]
    return "\n".join(["id,force", *rows, *last_rows])


@pytest.mark.parametrize("labels", ["1234", ["N-cad", "total_1", "SD-1", "d"], [""] * 4])
@pytest.mark.parametrize(
    "label",
    ["Mean", "Mean force", "Mean (pN)", "force_avg", "Std Dev", "S.E.M.", "Max", "n=4", "StdErr"],
)
def test_a_row_that_is_labelled_as_a_summary_is_refused(read, label, labels):
    content = forces_above(f"{label},13", "95% CI,31", labels=labels)
    with pytest.raises(ValueError, match=f"line 6, .*'{re.escape(label)}' looks like a summary"):
        read(content, "force")
    assert read(content, "force", lines=(1, 5)) == [[31, 42, 55, 61]]


@pytest.mark.parametrize(
    "rows", [["Moyenne,47.3", "Écart,13"], ["Yhteensä,189"], ["", "5,47.25"], [",47.25"]]
)
def test_a_summary_in_any_language_shows_by_its_number(read, rows):
    with pytest.raises(ValueError, match=r"line [67]: .* like the (mean|sum) of the rows above"):
        read(forces_above(*rows), "force")


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        ("1234", "ctrl,50"),
        ("1234", "5,47.25"),
        *(("abcd", f"{label},50") for label in ("N-cad", "N/A", "n.d.", "Standard buffer")),
        (["Anna", "Max", "Anna", "Anna"], "Max,50"),
        (["control", "1 min", "2 min", "3 min"], "5 min,50"),
        ("yynn", "n,50"),
        (["mean a", "mean b", "mean c", "mean d"], "mean e,50"),
    ],
)
def test_data_that_resemble_a_summary_are_read(read, labels, last):
    (force,) = read(forces_above(last, labels=labels), "force")
    assert force == [31, 42, 55, 61, float(last.split(",")[1])]


@pytest.mark.parametrize("padding", ["NaN", "nan", "--", "NA"])
def test_a_padded_column_ends_above_its_padding(read, padding):
    content = f"f1,t1,f2,t2\n1,2,3,4\n5,6,7,8\n9,10,{padding},{padding}\n"
    assert read(content, "f2", "t2") == [[3, 7], [4, 8]]
    assert read(content, "f2") == [[3, 7]]
    assert read(content, "f1") == [[1, 5, 9]]


def changed(content, change):
    """An xlsx file after a function has changed its only sheet."""
    book, file = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    change(book.active)
    book.save(file)
    return file.getvalue()


def with_results(content, cell_type, value):
    """An xlsx file in which every formula has that stored result."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            pattern, result = r">(<f>.*?</f>)<v ?(/|></v)>", rf' t="{cell_type}">\1<v>{value}</v>'
            new.writestr(name, re.sub(pattern, result, old.read(name).decode()))
    return file.getvalue()


def test_hidden_rows_are_read_and_counted(read):
    xlsx = changed(workbook(data=ROWS), lambda sheet: sheet.row_dimensions.group(3, 4, hidden=True))
    for content in xlsx, ods(ROWS, hidden=(3, 4)):
        with pytest.warns(RuntimeWarning, match="2 row.* from line 3 on, are hidden"):
            assert read(content) == EXPECTED
        assert read(content, lines=(1, 2)) == [[2], [0.25]]


def test_formulas_count_only_with_their_results(read):
    book = workbook(data=[*ROWS, ["=A2", "=B2"], ["=A3", "=B3"]])
    assert read(with_results(book, "str", "")) == EXPECTED
    assert read(with_results(book, "n", 7), "force") == [[2, 5.5, 9, 7, 7]]
    with pytest.raises(ValueError, match="line 5, column 'force': '=A2' is not a number"):
        read(with_results(book, "n", 0))


def test_a_row_of_errors_in_an_xls_file_is_not_dropped_silently(read):
    with pytest.warns(RuntimeWarning, match="1 row.* line 3 on.*only errors"):
        assert read(xls([*ROWS[:2], [None, None], *ROWS[2:]])) == EXPECTED


def test_a_workbooks_numbers_do_not_settle_the_mark_of_its_text_in_silence(read):
    book = workbook(data=[["force", "dwell"], [1.5, "2"], [2.5, "1,250"]])
    with pytest.warns(RuntimeWarning, match="line 3.* was read as 1250; give decimal"):
        assert read(book, "force", "dwell") == [[1.5, 2.5], [2, 1250]]
    assert read(book, "force", "dwell", decimal=",") == [[1.5, 2.5], [2, 1.25]]


def test_a_workbook_takes_a_decimal_mark_for_its_text_cells(read):
    book = workbook(data=[*ROWS, ["1,250", 3]])
    assert read(book, "force", decimal=",") == [[2, 5.5, 9, 1.25]]
    assert read(book, "force", decimal=".") == [[2, 5.5, 9, 1250]]


def test_only_cells_with_values_make_a_sheet_large(read):
    book = workbook(data=ROWS)
    assert read(changed(book, lambda s: setattr(s["AZ1048576"], "style", "Bad"))) == EXPECTED
    with pytest.raises(ValueError, match="too large"):
        read(changed(book, lambda s: setattr(s["AZ1048576"], "value", 1)))


@pytest.mark.parametrize(
    "save",
    [
        lambda file, values: scipy.io.savemat(file, {"force": values}),
        lambda file, values: pickle.dump(values, file),
        np.save,
        np.savez,
    ],
)
def test_a_binary_file_is_told_what_kinds_are_read(read, save):
    save(file := io.BytesIO(), np.random.default_rng(1).random(50))
    with pytest.raises(ValueError, match="takes text tables, such as CSV, and xlsx"):
        read(file.getvalue())


FORCE, DWELL = [2, 5.5], [0.25, 0.62]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("labels", [("1", "2"), ("3", "7"), ("WT.1", "WT 2")])
@pytest.mark.parametrize(("name", "cell"), [("", ""), ('|"cell"', '|"a"'), ('|"held"', "|TRUE")])
def test_the_row_labels_of_r_have_no_name(read, separator, labels, name, cell):
    content = f'"force"|"dwell"{name}\n"{labels[0]}"|2|0.25{cell}\n"{labels[1]}"|5.5|0.62{cell}\n'
    content = content.replace("|", separator)
    assert read(content, "force", "dwell") == read(content, 1, 2) == [FORCE, DWELL]
    assert read(content, "dwell") == [DWELL]
    assert read(content, "dwell", 1) == [DWELL, FORCE]


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_unquoted_row_labels_get_a_warning_if_the_names_fit_either_way(read, separator):
    content = "force dwell cell\nWT.1 2 0.25 a\nWT.2 5.5 0.62 a\n".replace(" ", separator)
    assert read(content, "force", "dwell") == [FORCE, DWELL]
    with pytest.warns(RuntimeWarning, match=r"line 2: .*position: \[2\].*Labels were assumed"):
        assert read(content, "dwell") == [DWELL]
    assert read(content, 2) == [DWELL]


def test_unquoted_row_numbers_are_refused_with_advice_that_leads_to_the_data(read):
    content = "force dwell\n1 2 0.25\n2 5.5 0.62\n"
    with pytest.raises(ValueError, match=r"line 2: .*position: \[1, 2\] if each row begins"):
        read(content, "force", "dwell")
    assert read(content, 1, 2) == [FORCE, DWELL]


@pytest.mark.parametrize(
    "content",
    [
        "force,dwell\n2.0,0.25,ok\n5.5,0.62,odd\n",
        "id,force,dwell\na,2,0.25,ok\nb,5.5,0.62,odd\n",
        "id\tforce\tdwell\na\t2\t0.25\tok\na\t5.5\t0.62\todd\n",
        "force\tdwell\n2\t0.25\t7\t8\n5.5\t0.62\t7\t8\n",
    ],
)
def test_last_columns_without_a_name_shift_nothing_but_get_a_warning(read, content):
    with pytest.warns(RuntimeWarning, match="line 2: .*more cells than names"):
        assert read(content, "force") == [FORCE]


def test_a_separator_at_the_end_of_each_row_adds_no_column(read):
    assert read("id,force,dwell\na,2,0.25,\nb,5.5,0.62,\n", "force") == [FORCE]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("index", [False, True])
def test_the_column_numbers_of_pandas_are_no_event(read, separator, index):
    content = pd.DataFrame(np.transpose([FORCE, DWELL])).to_csv(sep=separator, index=index)
    columns = (1, 2) if index else (0, 1)
    with pytest.raises(ValueError, match=r"line 1\b"):
        read(content, *columns)
    assert read(content, *columns, lines=(2, None)) == [FORCE, DWELL]


def test_a_first_row_that_may_be_either_data_or_column_numbers_gets_a_warning(read):
    pd.DataFrame([[2.5, 0.25]]).to_excel(book := io.BytesIO(), index=False)
    for content in "0,1\n2.5,0.25\n", "0,1,ok\n2.5,0.25,ok\n", book.getvalue():
        with pytest.warns(RuntimeWarning, match="line 1: .*columns' numbers"):
            assert read(content, 0, 1) == [[0, 2.5], [1, 0.25]]
    with pytest.warns(RuntimeWarning, match="line 1: .*columns' numbers"):
        read(pd.Series(FORCE).to_csv(index=False), 0)
    assert read("0.0,1.0\n2.0,0.25\n", 0, 1) == [[0, 2], [1, 0.25]]
    assert read("force,dwell\n0,1\n2.0,0.25\n", 0, 1) == [[0, 2], [1, 0.25]]


@pytest.mark.parametrize("columns", [("force", "dwell"), ("dwell",)])
@pytest.mark.parametrize("style", [".3g", ".15g"])
@pytest.mark.parametrize("deviation", ["std", "sem"])
@pytest.mark.parametrize("labels", [("", "", ""), ("a", "Mittel", "Streuung")])
def test_a_mean_shows_by_the_deviation_below_it(read, labels, deviation, style, columns):
    data = pd.DataFrame(np.random.default_rng(1).exponential([10, 0.5], (12, 2)).round(3))
    rows = [f"{labels[0]},{force},{dwell}" for force, dwell in data.to_numpy()]
    for label, (force, dwell) in (labels[1], data.mean()), (labels[2], data.agg(deviation)):
        rows.append(f"{label},{force:{style}},{dwell:{style}}")
    content = "\n".join(["id,force,dwell", *rows, ",12,12"])
    with pytest.raises(ValueError, match=r"line 14: .* like the mean of the rows above"):
        read(content, *columns)
    assert read(content, "dwell", lines=(1, 13)) == [data[1].tolist()]


def test_a_german_summary_shows_by_its_label_however_it_is_rounded(read):
    with pytest.raises(ValueError, match=r"line 4, .*'Mittelwert' looks like a summary"):
        read("Nr;Kraft\na;2\nb;5,5\nMittelwert;4\nStandardabweichung;2\n", "Kraft")


@pytest.mark.parametrize("column", [[0.25, 0.62, 1.2, 0.69, 0.47], [10, 20, 30, 20, 10]])
def test_rows_that_may_match_a_mean_and_deviation_by_chance_get_a_warning(read, column):
    with pytest.warns(RuntimeWarning, match="line 5: .* like the mean"):
        assert read("\n".join(map(str, ["dwell", *column])), "dwell") == [column]


@pytest.mark.parametrize("unit", ["ms", "µs", "min", "Sekunden"])
@pytest.mark.parametrize(
    "content", ["dwell\n1.5\n300 {}\n0.8\n", "force dwell\n2 1.5\n5 300 {}\n9 0.8\n"]
)
def test_a_unit_after_a_space_is_no_note(read, content, unit):
    with pytest.raises(ValueError, match=f"line 3: '.*300 {unit}' .* a unit"):
        read(content.format(unit), "dwell")
    assert read(content.format("outlier"), "dwell") == [[1.5, 300, 0.8]]


@pytest.mark.parametrize("rows", ["1.5 s\n300 ms\n", "200 ms\n300 ms\n1.5\n"])
def test_units_in_most_rows_are_refused_by_name(read, rows):
    with pytest.raises(ValueError, match=r"line [24]: "):
        read("dwell\n" + rows, "dwell")


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("options", [{}, {"lines": (1, 4)}])
def test_a_comment_may_repeat_the_names_but_not_change_them(read, separator, options):
    def force_below(comment):
        content = f"# force,dwell\n5,0.5\n# {comment}\n0.3,7\n".replace(",", separator)
        return read(content, "force", **options)

    assert force_below("Force,Dwell") == force_below("new,bead") == [[5, 0.3]]
    with pytest.raises(ValueError, match=r"line 3: '# dwell.*force' has other names"):
        force_below("dwell,force")
    with pytest.warns(RuntimeWarning, match="line 3: .* has other names"):
        force_below("rate,dwell")


@pytest.mark.parametrize("separator", ["\t", ";", " "])
@pytest.mark.parametrize("marks", [".,", ",."])
def test_the_whole_file_shows_the_decimal_mark(read, separator, marks):
    content = "rate force\n1.000 31,5\n500 28,1\n"
    content = content.translate(str.maketrans(" .,", separator + marks))
    assert read(content, "rate") == [[1000, 500]]
    assert read(content, "rate", "force") == [[1000, 500], [31.5, 28.1]]


@pytest.mark.parametrize("rows", ["1.250\t1,2\n2.500\t3,4\n", "1.250\ta\n2.500\tb\n3\tc\n"])
def test_a_point_that_the_file_leaves_in_doubt_gets_a_warning(read, rows):
    with pytest.warns(RuntimeWarning, match="line 2, .*may mean 1.25 or 1250"):
        assert read("dwell\tbeads\n" + rows, "dwell")[0][:2] == [1.25, 2.5]
    assert read("dwell\tbeads\n" + rows, "dwell", decimal=".")[0][:2] == [1.25, 2.5]


def test_a_heading_of_numbers_is_data_unless_lines_leaves_it_out(read):
    """The docs state this limit: such a heading has the very shape of a labelled row."""
    content = "Speed (nm/s),100,400\nForce (pN),31,45\n,42,58\n"
    assert read(content, 1) == [[100, 31, 42]]
    assert read(content, 1, lines=(2, None)) == [[31, 42]]


def test_a_comment_with_a_name_too_few_gets_a_warning(read):
    with pytest.warns(RuntimeWarning, match="line 1: .* a name too few"):
        assert read("# force dwell\n1 2 0.25\n2 5.5 0.62\n", "force") == [FORCE]
    with pytest.warns(RuntimeWarning, match="decimal=',' for a single column"):
        read("# dwell\n0,25\n0,62\n", "dwell")
    assert read("# dwell\n0,25\n0,62\n", "dwell", decimal=",") == [DWELL]


def test_a_decimal_comma_before_an_exponent_is_no_separator(read):
    with pytest.raises(ValueError, match="one number or two"):
        read("2,50e-01\n6,20e-01\n", 0)
    assert read("2,50e-01\n6,20e-01\n", 0, decimal=",") == [DWELL]
