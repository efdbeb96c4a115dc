"""Every image gets its own row in generated studies, or else the user is told of the doubt."""

import pytest

from tests.io.tables.layouts import Layout, layouts
from tests.io.tables.outcomes import outcome

LAYOUTS = layouts(400)


def test_no_layout_is_wrong_in_silence_and_only_an_ambiguous_one_is_not_right():
    for layout in LAYOUTS:
        result, doubts = outcome(layout, "t.tsv")
        assert result == "right" or (layout.ambiguous and doubts), layout.description


def test_a_table_with_one_identifier_raises_no_doubt():
    plain = [each for each in LAYOUTS if each.description.endswith(("none", "numbers", "file"))]
    plain = [each for each in plain if "all rows" in each.description and not each.ambiguous]
    assert len(plain) > 25
    for layout in plain:
        assert outcome(layout, "t.tsv") == ("right", []), layout.description


@pytest.mark.parametrize("rival", ["ID", "scan_order", "twin", "subject"])
def test_a_standard_heading_wins_and_the_warning_names_the_other(rival):
    files = [f"sub-0{number}.nii" for number in (1, 2, 3, 4)]
    columns = {"participant_id": [1, 2, 3, 4], rival: [2, 1, 4, 3]}
    result, (doubt,) = outcome(Layout("", files, columns, [0, 1, 2, 3]), "t.tsv")
    assert result == "right"
    assert f"'participant_id' and '{rival}' both name the images" in doubt


@pytest.mark.parametrize(("first", "doubted"), [(1, True), (101, True), (410203, False)])
def test_only_small_numbers_are_doubted(first, doubted):
    files = [f"{task}/s{first + at}.nii" for task in ("faces", "shapes") for at in range(3)]
    layout = Layout("", files, {"Subject": range(first, first + 9)}, [0, 1, 2] * 2)
    result, doubts = outcome(layout, "t.tsv")
    assert (result, bool(doubts)) == ("right", doubted)


def test_two_stacks_that_would_get_two_peoples_rows_are_doubted():
    files = ["site1.nii"] * 5 + ["site2.nii"] * 5
    layout = Layout("", files, {"participant_id": range(1, 12)}, list(range(10)))
    assert "all the volumes of site1.nii would share a row" in outcome(layout, "t.tsv")[1][0]


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        (
            {"participant_id": ["bob", "x1", "x2", "x3"], "partner": ["ann", "bob", "cat", "dan"]},
            "'partner' and 'participant_id' both name the images",
        ),
        (
            {
                "file": ["ann.nii", "bob.nii", "cat.nii", "x.nii"],
                "id": ["ann", "bob", "cat", "dan"],
            },
            "'file' lacks some of the images, so 'id' is used",
        ),
    ],
)
def test_a_standard_column_that_lacks_images_is_not_passed_over_in_silence(columns, doubt):
    layout = Layout("", ["ann.nii", "bob.nii", "cat.nii", "dan.nii"], columns, [0, 1, 2, 3])
    result, (said,) = outcome(layout, "t.tsv")
    assert result == "right"
    assert doubt in said


def test_a_position_that_has_two_rows_is_refused():
    layout = Layout("", ["0", "1", "2"], {"id": [0, 1, 2, 2], "age": [5, 6, 7, 8]}, [0, 1, 2])
    assert outcome(layout, "t.tsv")[0] == "refused"
