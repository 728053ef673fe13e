import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import unicodedata

import numpy as np
import pytest

from streamboot.errors import SettingsError, StreambootError
from streamboot.ingest import limits
from streamboot.ingest.files import blocks
from streamboot.ingest.files.reading import FileFormat, read_batches
from tests.support.extraction import batch_of, extract_batches, extract_file, file_batches

DAY = 86400 * 10**9
FIELDS = {"key": "symbol", "time": "day", "value": "price"}
EVENTS = (["MÜV", "007", "MÜV"], [DAY, 12 * DAY, 31 * DAY], [1234.5, -2.0, 0.125])
CSV = "symbol,day,price\nMÜV,1970-01-02,1234.5\n007,1970-01-13,-2\nMÜV,1970-02-01,0.125\n"
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
MESSAGES = [
    dict(zip(FIELDS.values(), event, strict=True))
    for event in zip(EVENTS[0], (86400, 12 * 86400, 31 * 86400), EVENTS[2], strict=True)
]
LINES = "".join(json.dumps(message, ensure_ascii=False) + "\n" for message in MESSAGES)


def _dated(*days):
    return "symbol,day,price\nMÜV,{},1234.5\n007,{},-2\nMÜV,{},0.125\n".format(*days)


def _each_line(edit):
    return "".join(edit(line) + "\n" for line in CSV.splitlines())


SAVED = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r").rstrip(),
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " , "),
    "quotes": _each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CSV.replace("1234.5", '"1234,5"').replace("0.125", '"0,125"'),
    "thousands points": SEMICOLONS.replace("1234,5", "1.234,50"),
    "thousands spaces": SEMICOLONS.replace("1234,5", "1\u202f234,5 €"),
    "thousands commas": CSV.replace("1234.5", '"$1,234.50"'),
    "thousands apostrophes": CSV.replace("1234.5", "1'234.5"),
    "accountants": CSV.replace(",-2", ",(2.00)"),
    "trailing minus": CSV.replace(",-2", ",2-"),
    "typographic minus": CSV.replace(",-2", ",\u22122"),
    "title": "Kursliste, März\n\n" + SEMICOLONS,
    "padded title": "Prices,,\nExported,2024-01-31,\nRows,3,\n,,\n" + CSV,
    "full-width details": "From,2024-01-01,x\nTo,2024-01-31,x\nRows,3,x\n\n" + CSV,
    "group names": "What,,How much\n" + CSV,
    "comments": "# made by a script\n# version 2\n" + CSV,
    "separator note": "sep=;\n" + SEMICOLONS,
    "code fence": f"```csv\n{CSV}```\n",
    "empty rows": CSV.replace("\n007", "\n\n  \n,,\n007") + ",,\n\n",
    "header case": CSV.replace("symbol,day,price", " SYMBOL ,Day,Price "),
    "lists in a column": _each_line(lambda line: line + (",x;y" if "1" in line else ",tags")),
    "empty last column": _each_line(lambda line: line + ","),
    "index column": "," + CSV.rstrip().replace("\n", "\n1,"),
    "row names": CSV.replace("\nM", "\n1,M", 1).replace("\nM", "\n3,M").replace("\n0", "\n2,0"),
    "write.table": '"symbol" "day" "price"\n"1" "MÜV" 1970-01-02 1234.5\n"2" "007" 1970-01-13 -2\n'
    '"3" "MÜV" 1970-02-01 0.125\n',
    "notes left out": CSV.replace("price", "price,note").replace("-2", '-2,"a, ""b""\n\nc"'),
    "day first": _dated("02/01/1970", "13/01/1970", "01/02/1970"),
    "month first": _dated("1/2/70", "1/13/70", "2/1/70"),
    "dotted dates": _dated("02.01.1970", "13.01.1970", "01.02.1970"),
    "json lines": LINES,
    "json lines in utf-16": LINES.encode("utf-16"),
    "json lines in cp1252": LINES.encode("cp1252"),
    "json array in cp1252": json.dumps(MESSAGES, indent=1, ensure_ascii=False).encode("cp1252"),
    "untidy json lines": "// ticks\n" + LINES.replace("\n", " \r\n\r\n"),
    "json behind a prefix": "".join(f"12:00:01 [INFO] {x}\n" for x in LINES.splitlines()),
    "json array": json.dumps(MESSAGES),
    "pretty json array": json.dumps([{**m, "x": '\\"],{\\'} for m in MESSAGES], indent=2),
    "array with a line each": "[" + ",\n".join(LINES.splitlines()) + "]",
    "pretty json objects": "\n".join(json.dumps(message, indent=2) for message in MESSAGES),
}


@pytest.fixture(params=[None, 64], ids=["whole", "in small blocks"])
def block_size(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(blocks, "BLOCK_BYTES", request.param)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_as_the_clean_one(name, block_size):
    found = extract_file(SAVED[name], **FIELDS)
    assert (found.keys, found.times, found.values) == EVENTS
    assert found.rejects == []


@pytest.mark.parametrize(
    "name", [name for name in SAVED if "json" not in name and "array" not in name]
)
def test_rows_read_the_same_as_the_messages_made_of_them(name):
    messages = [message for rows in file_batches(SAVED[name]) for message in rows.as_json(())]
    found = extract_batches([batch_of(messages)], **{**FIELDS, "value": "PRICE"})
    assert (found.keys, found.times, found.values) == EVENTS


@pytest.mark.parametrize(
    ("data", "says", "setting"),
    [
        (CSV.partition("\n")[2], "no header.*--columns", {"columns": ("symbol", "day", "price")}),
        (
            _dated("02/01/1970", "03/01/1970", "01/02/1970"),
            "line 2: day is '02/01/1970'.*time_format",
            {"time_format": "%d/%m/%Y"},
        ),
        (_dated(19700102, 19700113, 19700201), "line 2.*time_format", {"time_format": "%Y%m%d"}),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(data, says, setting):
    with pytest.raises(SettingsError, match=says):
        extract_file(data, **FIELDS)
    found = extract_file(data, **FIELDS, **setting)
    assert (found.times[::2], found.values) == (EVENTS[1][::2], EVENTS[2])


@pytest.mark.parametrize("repeats", [1, 40])
def test_spreadsheet_day_numbers_are_not_taken_for_seconds(repeats):
    text = "t;v\n" + "45365,3958333333;1\n45366;2\n" * repeats
    with pytest.raises(SettingsError, match=r"line 2: t is '45365.39.*time_unit to spreadsheet"):
        extract_file(text, time="t", value="v")
    moments = np.array(["2024-03-14T09:30", "2024-03-15"] * repeats, "M8[ns]").view(np.int64)
    found = extract_file(text, time="t", value="v", time_unit="spreadsheet")
    assert found.times == moments.tolist()
    assert extract_file(text, time="t", value="v", time_unit="s").times[1] == 45366 * 10**9


@pytest.mark.parametrize("text", [CSV, LINES])
@pytest.mark.parametrize(("key", "encoding"), [("Газ", "cp1251"), ("株式", "cp932")])
def test_another_code_page_is_told_of_with_its_setting(text, key, encoding):
    data, remarks = text.replace("MÜV", key).encode(encoding), []
    list(read_batches(io.BufferedReader(io.BytesIO(data)), FileFormat(), (), remarks.append))
    assert len(remarks) == 1 and "Windows-1252" in remarks[0] and "--encoding" in remarks[0]
    assert extract_file(data, **FIELDS, encoding=encoding).keys == [key, "007", key]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_blocks_into_a_file(encoding, block_size):
    text = "k,v\n" + "a,1\n" * 2000 + "Köln,2\n"
    assert extract_file(text.encode(encoding), key="k", value="v").keys[-1] == "Köln"


def test_a_damaged_line_does_not_change_how_the_rest_of_a_file_is_read(block_size):
    found = extract_file((LINES * 5).encode() + b'{"symbol": "M\xc3\n' + LINES.encode(), **FIELDS)
    assert (found.keys, found.reasons) == (EVENTS[0] * 6, ["malformed"])
    with pytest.raises(SettingsError, match=r"line 103 is not UTF-8.*--encoding"):
        extract_file(("k,v\nKöln,1\n" + "a,1\n" * 100).encode() + b"K\xf6ln,1\n", value="v")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k,v\na,1.234\n", [1.234]),
        ("k;v\na;1.234\nb;2.5\n", [1.234, 2.5]),
        ("k;v\na;1.234\nb;2,5\n", [1234, 2.5]),
        ("k;v;w\na;1.234;0,5\n", [1234]),
        ("k\tv\na\t1.234\nb\t1.234.567\n", [1234, 1234567]),
        ("k,v,ip\na,1.234,10.100.200.250\n", [1.234]),
        ('k,v\na,"1,234"\nb,"12,34,567"\n', [1234, 1234567]),
        ("v\n1,5\n2\n2,25\n", [1.5, 2, 2.25]),
        ("Title\n\nv\n1\n2\n", [1, 2]),
        ('"v"\n"1",5\n"2",7\n', [5, 7]),
        ('"v"\n"1" 5\n"2" 7\n', [5, 7]),
        ("k,v,\n# a note\n1,a,5,\n2,b,7,\n", [5, 7]),
        ("k,v\na,1,\nb,2,\n", [1, 2]),
        ("k,v\na,1,5\nb,2,5\n", []),
        ("k,2023,v\na,1,2\nb,3,4\n", [2, 4]),
    ],
)
def test_the_file_shows_its_decimal_mark(text, values):
    assert extract_file(text, value="v").values == values


@pytest.mark.parametrize("text", ["k;v\na;7\nb;1.234\n", 'k,v\na,7\nb,"1,234"\n'])
def test_a_number_with_two_readings_needs_the_setting(text):
    with pytest.raises(SettingsError, match=r"line 3: v is '1.234'.*set decimal"):
        extract_file(text, value="v")
    found = {extract_file(text, value="v", decimal=mark).values[1] for mark in ("point", "comma")}
    assert found == {1.234, 1234}


def test_a_point_among_decimal_commas_is_not_guessed_at():
    found = extract_file("k;v\na;1,5\na;2,5\na;3.5\n", value="v")
    assert (found.values, found.reasons) == ([1.5, 2.5], ["not_a_number"])


def test_keys_stay_as_typed():
    text = "k;v\n007;1,5\n1.100;1\n1e3;1\n1,50;1\nNA;1\n"
    assert extract_file(text, key="k", value="v").keys == ["007", "1.100", "1e3", "1,50", "NA"]


def test_a_bad_row_is_rejected_by_its_line_and_takes_no_other_with_it(block_size):
    rows = ["a,1,9", '"a\nb",2,9', "a,3,5,9", '"a,4,9', "a,5,9", "a,9", '"a",6,9', "Total,23,54"]
    found = extract_file("Title\n\nk,v,w\n" + "\n".join(rows), key="k", value="v")
    assert (found.values, found.offsets) == ([1, 2, 5, 6], [4, 5, 9, 11])
    assert [reject.offset for reject in found.rejects] == [7, 8, 10, 12]
    assert set(found.reasons) == {"malformed"}


def test_a_series_may_be_called_total():
    assert extract_file("k,v\nTotal,1\nBP,2\nTotal,3\n", value="v").values == [1, 2, 3]


def test_columns_that_share_a_name_are_not_taken_for_each_other():
    (reject,) = extract_file("v,v\n1,2\n", value="v").rejects
    assert "v_1, v_2" in reject.detail
    assert extract_file("t,T\n1,2\n", value="T").values == [2]


def test_json_messages_are_numbered_by_line(block_size):
    assert extract_file(json.dumps(MESSAGES, indent=1), value="price").offsets == [2, 7, 12]
    found = extract_file('{"v":\n\n{"v":1}\n' + "7\n" * 50 + "x\n", value="coalesce(v, value)")
    assert (found.offsets[0], [reject.offset for reject in found.rejects]) == (3, [1, 54])


def test_a_json_array_that_is_cut_short_says_so():
    found = extract_file(json.dumps(MESSAGES, indent=1)[:-9], value="price")
    assert (found.values, found.reasons) == (EVENTS[2][:2], ["malformed"])


@pytest.mark.parametrize(
    ("data", "says"),
    [
        (gzip.compress(CSV.encode())[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0rest", "save it as CSV"),
        ('<?xml version="1.0"?>\n<rows/>'.encode("utf-16"), "is XML"),
        ('<testResults version="1.2">\n<httpSample t="12"/>\n', "is XML"),
        ("\n<rows>\n<row><price>1</price></row>\n", "is XML"),
        ("<!DOCTYPE html>\n<p>Not found", "XML or HTML"),
        (CSV.encode("utf-16")[:-1], "not UTF-16"),
        ("c," * limits.COLUMNS + "v\n", "limit of 20000 columns"),
    ],
    ids=lambda value: repr(value)[:12],
)
def test_a_file_that_cannot_be_read_says_why(data, says):
    with pytest.raises(StreambootError, match=says):
        extract_file(data, value="price")


@pytest.mark.parametrize(("head", "row"), [("", '{{"v":{}}}\n'), ("v\n", "{}\n")])
def test_a_line_past_the_limit_is_rejected_alone(head, row):
    rows = map(row.format, [1, "9" * (limits.MESSAGE_BYTES + (3 << 20)), 2])
    found = extract_file(head + "".join(rows), value="v")
    assert found.values == [1, 2]
    assert ["limit" in reject.detail for reject in found.rejects] == [True]


@pytest.mark.parametrize(
    ("head", "row"), [("k,v\n", "{},1.5\n"), ("", '{{"k":"{}"}}\n'), ("[", '{{"k":"{}"}},')]
)
def test_memory_does_not_grow_with_the_file(head, row, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 16)

    def peak(rows):
        file = io.BufferedReader(io.BytesIO((head + row.format("k" * 500) * rows).encode()))
        tracemalloc.start()
        try:
            assert sum(map(len, read_batches(file, FileFormat()))) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(30_000) < 1.5 * peak(3000)


def test_a_short_row_is_no_bare_number_on_a_topic():
    (rows,) = file_batches("id,value\n1,2\n3\n4,5\n")
    found = extract_batches([batch_of(rows.as_json(()))], value="value")
    assert (found.values, found.reasons) == ([2, 5], ["malformed"])


def test_json_and_logfmt_in_a_cell_read_as_they_do_on_a_topic():
    text = 'note,log\n"{""ms"": 3, ""at"": [5]}",INFO host=a\n{},host=b\n'
    (rows,) = file_batches(text)
    for batch in (rows, batch_of(rows.as_json(()))):
        found = extract_batches([batch], key="log.host", value="note.ms + note.at[0]")
        assert (found.keys, found.values, found.reasons) == (["a"], [8], ["missing_field"])
