import csv
import gzip
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alignment.readers import LcmsRun, read, read_rows, read_signal
from sweeps.errors import InputError

TIMES = [0.25 * i for i in range(12)]
A = [3.5, -1.25, 8.0, 950.5, 1234.5, 2345678.25, 1800.0, 20.0, 4.5, 6.0, 2.0, 2.5]
B = [5, 7, 6, 9, 1200, 987, 40, 12, 3, 4, 1, 2]


def table(row="{t},{a},{b}", header="time,a,b\n"):
    rows = enumerate(zip(TIMES, A, B, strict=True))
    return header + "".join(row.format(t=t, a=a, b=b, i=i) + "\n" for i, (t, a, b) in rows)


def content(signals):
    return [(signal.axis.tolist(), signal.values.tolist()) for signal in signals]


CLEAN, EXPECTED = table(), [(TIMES, A), (TIMES, B)]
BODY = table(header="")
SWAP = str.maketrans(",.", ".,")
FORMS = {
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": table('"{t}","{a}",{b}').replace(".", ","),
    "thousands commas": table('{t},"{a:,}","{b:,}"'),
    "thousands points": table("{t};{a:,};{b:,}", "time;a;b\n").translate(SWAP),
    "thousands spaces": table("{t};{a:_};{b:_}", "time;a;b\n").replace("_", "\u202f"),
    "thousands apostrophes": table("{t},{a:_},{b:_}").replace("_", "'"),
    "aligned": table("{t:8.2f} {a:12.2f} {b:6}", "  Time (min)   a   b\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "titles": "Run 7, 2024\n\n" + CLEAN,
    "settings": "Injection time,12:00\nVolume,10\nChannel 1,254\n" + CLEAN,
    "stray quote": '"12 inch column\n' + CLEAN,
    "units": "Time,a,b\nmin,mAU,mAU\n" + BODY,
    "groups": ",day 1,day 2\n" + CLEAN,
    "broken heading": '"Time\n(min)",a,b\n' + BODY,
    "numpy header": "# time a b\n" + BODY.replace(",", " "),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "many empty rows": CLEAN.replace(",", ";") + ";;\n" * 5000,
    "descending": "ppm,a,b\n" + "".join(reversed(BODY.splitlines(True))),
    "pandas index": table("{i},{t},{a},{b}", ",time,a,b\n"),
    "R row names": table("{i} {t} {a} {b}", '"time" "a" "b"\n'),
    "axis last": table("{a},{b},{t}", "a,b,RT\n"),
    "axis twice": table("{t},{a},{t},{b}", "time,a,time,b\n"),
    "indented": table("\t{t}\t{a}\t{b}", "time\ta\tb\n"),
    "remarks": table("{t},{a},{b},ok", "time,a,b,remark\n"),
    "footer": CLEAN + "\nExported by the instrument\n",
    "no final line break": CLEAN.rstrip(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_resaved_table_gives_the_clean_result(form, saved):
    signals = read(saved(FORMS[form]))
    assert content(signals) == EXPECTED
    assert [signal.name for signal in signals] == ["a", "b"]


@pytest.mark.parametrize("header", ["", "A title\n", "0,1,2\n", ",254,280\n", "Run time,30,\n"])
def test_without_names_no_row_is_lost_or_gained(header, saved):
    assert content(read(saved(header + BODY))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("950.5", "high"), 'line 5, column "a": "high" is not a number'),
        (CLEAN.replace("950.5", "inf"), 'line 5, column "a": "inf" is not a number'),
        (CLEAN.replace("950.5", "1e999"), 'line 5, column "a": "1e999" is not a number'),
        (CLEAN.replace("950.5", "10³"), 'line 5, column "a": "10³" is not a number'),
        (CLEAN.replace("950.5", ""), 'line 5, column "a": a value is missing'),
        (CLEAN.replace("950.5", '"950,5"'), "line 5.*another decimal mark"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 6: 4 cells, but the header has 3"),
        (table("{t},{b:,},", "t,b,ended\n"), "line 6: 4 cells, but the header has 3"),
        (table("{i},{a},", "t,a,\n").replace(".", ","), "line 2: 4 cells"),
        (f"name,{str(TIMES)[1:-1]}\n" + f"x,{str(A)[1:-1]}\n" * 4, "line 1.*transpose"),
        (CLEAN.replace(".", ","), "line 2: 5 cells, but the header has 3"),
        (CLEAN.replace("0.0,", "start,", 1), 'line 2, column 1: "start" is not'),
        (CLEAN.replace("\n0.25,", "\n?,"), r'line 3, column 1: "\?" is not'),
        (CLEAN.replace("2.75,", "end,"), 'line 13, column 1: "end" is not'),
        (CLEAN.replace("\n1.0,", "\n,"), 'line 6, column "time": a value is missing'),
        (CLEAN.replace("\n1.0,", "\n0.75,"), "line 6.*the time 0.75 is repeated from line 5"),
        (CLEAN + BODY, "line 14.*turns back"),
        (CLEAN + CLEAN, "line 14.*second table"),
        (CLEAN[:-5], "line 13.*truncated"),
        (table("{t},{a:.3f}", "t,a\n")[:-3], "line 13.*truncated"),
        (table("{i}\t{b:,}", "t\tb\n"), 'line 6, column "b": "1,200" is ambiguous'),
        (table("{i};{b:,}", "t;b\n").translate(SWAP), '"1.200" is ambiguous'),
        (table("{t},7", "t,a\n"), 'column "a": the signal is constant'),
        ("t,a\n1,2\n2,3\n", r"too few points \(2\)"),
        (table("{a}", "a\n"), "only one column"),
        ("time,a\n", "no rows of numbers"),
        ("", "empty"),
    ],
)
def test_a_fault_is_named_with_its_place(text, message, saved):
    with pytest.raises(InputError, match=f"run.csv.*{message}"):
        read(saved(text))


def test_a_short_last_number_is_no_truncation_where_zeros_are_dropped(saved):
    text = "t,a\n" + "".join(f"{i},{i % 7}.{11 + i % 9}\n" for i in range(70)) + "70,1.5"
    assert read_signal(saved(text)).values[-1] == 1.5


@pytest.mark.parametrize("separator", [",", "\t", " ", "aligned"])
def test_columns_may_end_early(separator, saved):
    rows = [[t, a if t < 2 else "", b] for t, a, b in zip(TIMES, A, B, strict=True)]
    lines = [
        "".join(f"{cell:>12}" for cell in row)
        if separator == "aligned"
        else separator.join(map(str, row))
        for row in [["time", "a", "b"], *rows]
    ]
    assert content(read(saved("\n".join(lines) + "\n"))) == [(TIMES[:8], A[:8]), (TIMES, B)]


def test_each_sample_of_a_pair_layout_keeps_its_own_axis(saved):
    text = table("{t},{a},{i},{b}", "Chrom.1,,Chrom.1,\nUV,,Cond,\nml,mAU,ml,mS/cm\n")
    signals = read(saved(text.replace(",11,2\n", ",,\n")))
    assert [signal.name for signal in signals] == ["UV", "Cond"]
    assert content(signals) == [(TIMES, A), (list(range(11)), B[:11])]


def test_a_column_of_point_numbers_is_not_the_axis(saved):
    text = table("{i},{t},{a}", '#"+ESI TIC Scan"\n#Point,X(Minutes),Y(Counts)\n')
    assert content(read(saved(text))) == EXPECTED[:1]


def test_a_constant_column_among_others_is_left_out_aloud(saved, capsys):
    assert content(read(saved(table("{t},{a},0,{b}", "t,a,dead,b\n")))) == EXPECTED
    assert 'column "dead": the signal is constant' in capsys.readouterr().err


def test_a_lone_signal_is_named_after_its_file(saved):
    path = saved(gzip.compress(table("{t},{a}", "t,a\n").encode()), "std_0.5mM.CSV.gz")
    assert read_signal(path).name == "std_0.5mM"


def test_a_channel_is_found_by_name_part_or_number(saved):
    path = saved("time,UV 254,s10\n" + BODY)
    for channel, values in [("uv254", A), ("254", A), ("2", B), ("S10", B)]:
        assert read_signal(path, channel=channel).values.tolist() == values
    with pytest.raises(InputError, match='no channel "s1"; choose from "UV 254", "s10"'):
        read(path, channel="s1")
    with pytest.raises(InputError, match="holds 2 signals; choose with --channel"):
        read_signal(path)


@pytest.mark.parametrize("corner", ["time", "", "0"])
def test_masses_as_headings_make_a_sparse_run(corner, saved):
    matrix = np.diag(np.arange(1.0, 13))
    lines = [[corner, *(100 + np.arange(12) / 2)], *np.column_stack([np.arange(12) + 5, matrix])]
    run = read(saved("".join(",".join(map(str, line)) + "\n" for line in lines)))
    assert isinstance(run, LcmsRun) and len(run.mz) == 12
    assert run.extracted(101.0).values.tolist() == matrix[:, 2].tolist()


@pytest.mark.parametrize("first", [1, 101, 250])
def test_sample_numbers_and_wavelengths_are_not_masses(first, saved):
    header = "time," + ",".join(str(first + i) for i in range(20)) + "\n"
    assert len(read(saved(table("{t}" + ",{b}" * 20, header)))) == 20


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_a_workbook_is_read_from_its_first_table_or_a_named_sheet(saved):
    rows = [["Title"], [], [None, "time", "a", "b"]]
    rows += [[None, *row] for row in zip(TIMES, A, B, strict=True)]
    pasted = [[line] for line in FORMS["decimal commas"].splitlines()]
    path = saved(workbook(Notes=[["see Data"]], Data=rows, Pasted=pasted), "book.xlsx")
    assert content(read(path)) == content(read(path, channel="pasted")) == EXPECTED
    assert content(read(path, channel="Data/b")) == EXPECTED[1:]
    assert content(read(saved(workbook(Data=[row[1:] for row in rows[2:]])))) == EXPECTED
    rows[5][2] = "#DIV/0!"
    with pytest.raises(InputError, match='sheet "Data", row 6, column "a": "#DIV/0!"'):
        read(saved(workbook(Data=rows)))


def test_typed_rows_keep_text_numbers_and_lines(saved):
    rows = read_rows(saved("Landmarks\n\nsample;time;note\n007;1.250,5;\nQC 1;12,25;a, b\n"))
    assert [(row.line, row.cells) for row in rows] == [
        (3, ("sample", "time", "note")),
        (4, (7.0, 1250.5, None)),
        (5, ("QC 1", 12.25, "a, b")),
    ]
    assert rows[1].texts[0] == "007"


@given(
    seed=st.integers(0, 10_000),
    separator=st.sampled_from(",;\t |"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (".", "'"), (",", " ")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    top=st.sampled_from(["none", "header", "title"]),
    samples=st.integers(1, 4),
)
def test_any_mix_of_conventions_reads_back(
    tmp_path_factory, seed, separator, marks, encoding, ending, top, samples
):
    random = np.random.default_rng(seed)
    count = random.integers(5, 150)
    values = random.normal(size=(count, samples)) * 10.0 ** random.integers(0, 7, samples)
    matrix = np.column_stack([np.cumsum(random.uniform(0.1, 30, count)), values]).round(2)
    style = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [[f"{value:,.2f}".translate(style) for value in row] for row in matrix]
    header = [["Zeit (min)", *(f"Probe µ{i}" for i in range(samples))]]
    above = {"none": [], "header": header, "title": [["Säule 3, Lauf 12"], [], *header]}[top]
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator=ending).writerows(above + rows)
    path = tmp_path_factory.getbasetemp() / "mixed.txt"
    path.write_bytes(stream.getvalue().encode(encoding))
    assert content(read(path)) == [(matrix[:, 0].tolist(), x.tolist()) for x in matrix.T[1:]]
