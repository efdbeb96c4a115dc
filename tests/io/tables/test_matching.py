"""Which row is whose, how numbers are read, and what regions are called."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bootpca_cli import BootpcaError
from bootpca_cli.io.run_files import matched_by_name
from bootpca_cli.io.tables.atlas_names import read_atlas_names
from bootpca_cli.io.tables.table import read_table
from bootpca_cli.messages import recorded, recording
from tests.helpers import cli, matched_table, save, save_table


def rows(labels, **columns):
    files = [label.partition("[")[0] for label in labels]
    count = len(next(iter(columns.values())))
    table = matched_table(save_table("t.tsv", **columns, row=range(count)), files, labels)
    return table.numbers(table.find("row")).tolist()


@pytest.mark.parametrize(
    ("labels", "columns", "expected"),
    [
        (["a.nii", "A.nii", "a.img"], {"file": ["a.img", "A.nii", "a.nii"]}, [2, 1, 0]),
        (["y.nii[0]", "y.nii[1]", "y.nii[2]"], {"file": ["y.nii", "y.nii,2"]}, [0, 1, 0]),
        (["y.nii[0]", "y.nii[4]", "y.nii[5]"], {"file": ["y[4..$]", "y[0..3]", "y[5]"]}, [1, 0, 2]),
        (["s.nii[go]", "s.nii[stop]"], {"InputFile": ["s[stop]", "s[go]"]}, [1, 0]),
        (["sub-AB_1_gm.nii", "sub-AB_2_gm.nii"], {"id": ["sub-AB_2", "sub-AB_1"]}, [1, 0]),
        (["sub-01-b.nii", "sub-01.nii"], {"id": ["01", "01-B"]}, [1, 0]),
        (["sub-AB01.nii", "sub-AB02.nii"], {"id": ["ab_2", "ab_1"]}, [1, 0]),
        (["wsub-1.nii", "wsub-2.nii"], {"id": ["sub-2", "sub-1"]}, [1, 0]),
        (["P1.5.nii", "P1.nii"], {"id": ["P1", "P1.5"]}, [1, 0]),
        (["A+_t1.nii", "A-_t1.nii"], {"id": ["A-", "A+"]}, [1, 0]),
        (["José (2).nii", "José.nii"], {"id": ["Jose\u0301", "José (2)"]}, [1, 0]),
        (["ab1.nii", "AB1.nii"], {"id": ["AB1", "ab1"]}, [1, 0]),
        (["s01.nii", "s1.nii"], {"id": ["s1", "s01"]}, [1, 0]),
        (["1_2.nii", "12.nii"], {"id": ["12", "1-2"]}, [1, 0]),
        (["smwp1AB002.nii", "smwp1AB001.nii"], {"Code": ["AB_001", "AB_002"]}, [1, 0]),
        (["002S0295.nii", "002S0413.nii"], {"PTID": ["002_S_0413", "002_S_0295"]}, [1, 0]),
        (["0", "1", "2"], {"participant_id": ["sub-1", "sub-2", "sub-3"]}, [0, 1, 2]),
    ],
)
def test_the_most_specific_match_wins(labels, columns, expected):
    assert rows(labels, **columns) == expected


@pytest.mark.parametrize("labels", [["s1.nii", "s01.nii"], ["sub-001.nii", "sub-01.nii"]])
def test_a_loose_spelling_never_merges_two_people(labels):
    with pytest.raises(BootpcaError, match="no row for"):
        rows([*labels, labels[0].replace("1", "2")], id=["s1", "s2", "1", "2"])


@pytest.mark.parametrize("seed", range(20))
def test_any_shuffled_cohort_finds_its_rows(seed):
    rng = np.random.default_rng(seed)
    people = rng.choice(300, 30, replace=False)
    name = rng.choice(["sub-{:03}_ses-1_gm", "d/{}/cope1", "smwp1P{:04}", "x1/P-{}.run1"]) + ".nii"
    spelling = "p_{:03}" if "P" in name else rng.choice(["{}", "sub-{:03}", "{}.0"])
    order = rng.permutation(30)
    found = rows(list(map(name.format, people)), subject=list(map(spelling.format, people[order])))
    assert found == np.argsort(order).tolist()


@pytest.mark.parametrize(
    ("labels", "columns", "doubt"),
    [
        (["t1.nii", "t2.nii", "t10.nii"], {"age": [7, 8, 7]}, None),
        (["t1.nii", "t10.nii", "t2.nii"], {"age": [7, 8, 7]}, "t10.nii comes before t2.nii"),
        (["a.nii", "b.nii", "c.nii"], {"Code": [77, 78, 79]}, "column 'Code'"),
        (["y.nii[0]", "y.nii[1]", "y.nii[2]"], {"who": ["Al", "Bo", "Cy"]}, "column 'who'"),
    ],
)
def test_matching_by_order_is_a_warning_where_it_is_doubtful(labels, columns, doubt):
    with recording() as warnings:
        assert rows(labels, **columns) == [0, 1, 2]
    assert [doubt in warning for warning in warnings] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("pattern", "column"),
    [
        ("{visit}/s{person}.nii", "{visit}"),
        ("s{person}/{visit}/gm.nii", "{visit}"),
        ("s{person}_{visit}/t1.nii", "S{person}-{visit}"),
        ("s{person}_{scan}.nii", "{scan}"),
    ],
)
def test_a_column_of_words_in_the_paths_chooses_among_a_persons_rows(pattern, column):
    scans = [
        {"person": person, "visit": visit, "scan": 40210 + 7 * person + len(visit)}
        for person in (1, 2, 3)
        for visit in ("pre", "post")
    ]
    cells = {"subject": "s{person}", "other": column}
    columns = {name: [cell.format(**scan) for scan in scans[::-1]] for name, cell in cells.items()}
    assert rows([pattern.format(**scan) for scan in scans], **columns) == [5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("visits", [1, 2])
def test_a_row_that_a_condition_gives_to_several_images_is_a_warning(data, visits):
    names = [f"s{person}_{visit}.nii" for person in range(1, 5) for visit in range(1, visits + 1)]
    images = [save(name, values) for name, values in zip(names, data, strict=False)]
    people = [f"s{person}" for person in range(1, 5) for _ in range(2)]
    table = save_table("t.tsv", subject=people, wave=[1, 2] * 4)
    printed = cli("svd", *images, "--table", table, "--where", "wave=1", "-o", "svd.h5")
    assert ("--where chose one of a person's rows" in printed) == (visits == 2)


def test_a_rank_with_gaps_is_not_taken_for_the_people_in_silence():
    files = [f"sub-0{number}.nii" for number in (1, 2, 3, 5, 6)]
    with recording():
        rows(files, scan_order=[3, 1, 6, 2, 5])
        assert "may be chance" in recorded()[0]


def test_freesurfers_group_descriptor():
    Path("g.fsgd").write_text(
        "# study\nGroupDescriptorFile 1\nTitle My study\nClass old plus blue\nClass young\n"
        "Variables Age IQ\n"
        "Input bert old 71.5 99\n#Input ernie old 1 1\nINPUT s2\tyoung 20 120 # ok\n"
    )
    files = ["s2/surf/lh.thickness", "bert/surf/lh.thickness"]
    table = matched_table("g.fsgd", files, files)
    assert table.names == ["subject", "class", "Age", "IQ"]
    assert table.rows == [["s2", "young", "20", "120"], ["bert", "old", "71.5", "99"]]


def test_a_typed_number_is_not_read_again():
    book = openpyxl.Workbook()
    for row in (
        ["text", "typed", "mixed"],
        ["1,5", 2.534, 987],
        ["2,25", 987, "1,5"],
        [1, 1, 1.234],
    ):
        book.active.append(row)
    book.save("t.xlsx")
    table = read_table(Path("t.xlsx"))
    expected = [[1.5, 2.25, 1], [2.534, 987, 1], [987, 1.5, 1.234]]
    assert [table.numbers(i).tolist() for i in range(3)] == expected


def test_only_numeric_columns_set_a_decimal_mark():
    Path("t.tsv").write_text("visits\tlh\n1,2\t2.534\n1,2,3\t2.611\n")
    assert read_table(Path("t.tsv")).numbers(1).tolist() == [2.534, 2.611]
    Path("t.tsv").write_text("a\tb\tc\n1,2\t2.5\t2,534\n1,25\t2.611\t2\n")
    table = read_table(Path("t.tsv"))
    assert table.numbers(1).tolist() == [2.5, 2.611]
    with pytest.raises(BootpcaError, match="ambiguous"):
        table.numbers(2)
    Path("t.csv").write_text("age;tiv\n31,5;1.534\n40;1.611\n")
    with recording() as warnings:
        assert read_table(Path("t.csv")).numbers(1).tolist() == [1534, 1611]
    assert "was read as 1534" in warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "1 Left Area 4\n2 Area TE1.0\n",
        "Left Area 4\nArea TE1.0\n",
        "name\nLeft Area 4\nArea TE1.0\n",
        "index\tname\tcolor\n1\tLeft Area 4\t#ff0000\n2\tArea TE1.0\t#00ff00\n",
        ",hemi,ROI Name,ROI Label\n0,L,Left Area 4,1\n1,R,Area TE1.0,2\n",
        "size;label;id\n2;Left Area 4;1,0\n1;Area TE1.0;2,0\n",
        "# No. Name R G B A\n0 Unknown  0 0 0 0\n1  Left Area 4  2 9 9 0\n2\tArea TE1.0  1 9 9 0\n",
        '1 255 0 0 1 1 1 "Left Area 4"\n2 0 255 0 1 1 1 "Area TE1.0"\n',
        "Left Area 4\n1 10 20 30 255\nArea TE1.0\n2 40 50 60 255\n",
        "index name\n1 Left Area 4\n2 Area TE1.0\n",
        "Area TE1.0 2\nLeft Area 4 1\n",
        "7 Left Area 4 1\n8 Area TE1.0 2\n",
        "<atlas><header><type>Probabilistic</type></header><data>\n"
        '<label index="0">Left Area 4</label><label index="1">Area TE1.0</label></data></atlas>',
    ],
)
def test_region_names_stay_whole(text):
    Path("names.txt").write_text(text)
    names = read_atlas_names(Path("names.txt"), [1, 2])
    assert (names[1], names[2]) == ("Left Area 4", "Area TE1.0")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1 Area 4\n2 Area 6\n", ["Area 4", "Area 6"]),
        ("Net 1\nNet 2\n", ["Net 1", "Net 2"]),
        ("1 Thalamus, left\n2 Thalamus, right\n", ["Thalamus, left", "Thalamus, right"]),
    ],
)
def test_names_that_end_in_numbers_or_hold_commas(text, names):
    Path("names.txt").write_text(text)
    assert read_atlas_names(Path("names.txt"), [1, 2]) == dict(enumerate(names, start=1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("5 a\n6 b\n", "none of its numbers"), ("1,a\n1,b\n", "twice"), ("a\nb\nc\n", "3 names")],
)
def test_names_that_do_not_fit_the_atlas(text, cause):
    Path("names.txt").write_text(text)
    with pytest.raises(BootpcaError, match=cause):
        read_atlas_names(Path("names.txt"), [1, 2])


def test_side_files_with_whole_bids_names_may_lie_in_several_folders():
    runs = [f"study/sub-0{person}_task-a_bold.nii" for person in (1, 2)]
    files = ["main/sub-02_task-a_events.tsv", "pilot/sub-01_task-a_events.tsv"]
    found = matched_by_name(runs, files, "--events")
    assert [Path(found[run]) for run in runs] == [Path(file) for file in files[::-1]]
