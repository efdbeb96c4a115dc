"""Generated studies, each with image names, a table, and the row that every image should get."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

# How a person's number stands in a file's name and in the table, and the first person's number.
IDENTIFIERS = {
    "BIDS": ("sub-{:02}", "sub-{:02}", 1),
    "BIDS, bare in the table": ("sub-{:03}", "{}", 1),
    "BIDS with letters": ("sub-CON{:02}", "CON{:02}", 1),
    "text": ("P{:03}", "P{:03}", 1),
    "text, spelt otherwise": ("AB_{:03}", "ab{}", 1),
    "ADNI": ("002_S_{:04}", "002_S_{:04}", 295),
    "long numbers": ("{}", "{}", 410203),
    "long numbers from a spreadsheet": ("{}", "{}.0", 100307),
    "hundreds": ("s{}", "{}", 101),
    "small numbers": ("s{:02}", "{}", 1),
}
# The names of one person's images.
NAMINGS = {
    "flat": ["{}_gm.nii.gz"],
    "SPM prefix": ["mri/smwp1{}.nii"],
    "folders": ["study/{}/stats/cope1.nii.gz"],
    "two images": ["{}_faces.nii", "{}_shapes.nii"],
    "two folders": ["faces/{}_beta.nii", "shapes/{}_beta.nii"],
    "4D": ["{}_bold.nii.gz"] * 3,
}
HEADINGS = ["participant_id", "Subject", "ID", "code"]
ROWS = ["all", "extra", "absent", "extra and absent"]
OTHER_COLUMNS = ["none", "scan_order", "twin", "second ID", "row numbers", "record ID", "file"]


@dataclass
class Layout:
    description: str
    files: list[str]
    columns: dict[str, list]
    truth: list[int | None]
    may_lack: bool = False  # whether --drop-missing is given
    ambiguous: bool = False  # whether the names and the table cannot show which rows are right
    labels: list[str] = field(init=False)

    def __post_init__(self):
        self.labels = [
            f"{file}[{self.files[:at].count(file)}]" if self.files.count(file) > 1 else file
            for at, file in enumerate(self.files)
        ]

    def save_table(self, path):
        with open(path, "w", newline="") as file:
            rows = zip(*self.columns.values(), strict=True)
            csv.writer(file, delimiter="\t").writerows([list(self.columns), *rows])
        return Path(path)


def named_people(seed):
    """A study whose files are named after its people, with each trait drawn at random."""
    rng = np.random.default_rng(seed)
    traits = (IDENTIFIERS, NAMINGS, HEADINGS, ROWS, OTHER_COLUMNS, ["sorted", "shuffled"])
    kind, naming, heading, rows, other, order = (str(rng.choice(list(each))) for each in traits)
    in_name, in_table, first = IDENTIFIERS[kind]
    count = int(rng.integers(8, 25))
    numbers = first + np.arange(count + 6) * (37 if first > 200 else 1)
    scanned = numbers[:count]
    listed = {
        "all": scanned,
        "extra": numbers,
        "absent": np.delete(scanned, 2),
        "extra and absent": np.delete(numbers[: count + 1], 2),
    }[rows]
    if order == "shuffled":
        listed = rng.permutation(listed)
    columns = {heading: [in_table.format(number) for number in listed]}
    columns["age"] = rng.integers(18, 80, len(listed)).tolist()
    columns["sex"] = rng.choice(["F", "M"], len(listed)).tolist()
    ranks = (rng.permutation(len(listed)) + 1).tolist()
    counter = list(range(1, len(listed) + 1))
    names = NAMINGS[naming]
    if other == "scan_order":
        columns["scan_order"] = ranks
    elif other == "twin":
        columns["twin"] = np.roll(columns[heading], 1).tolist()
    elif other == "second ID":
        columns["RID" if heading == "ID" else "ID"] = ranks
    elif other == "row numbers":
        columns = {"": counter} | columns
    elif other == "record ID" and heading != "ID":
        columns = {"id": counter} | columns
    elif other == "file" and len(set(names)) == 1:
        columns["file"] = [names[0].format(in_name.format(number)) for number in listed]
    row_of = {number: row for row, number in enumerate(listed)}
    # Under a heading of its own, the true column is as good as any other that names the images.
    numbers_only = in_table == "{}" and first < 200
    ambiguous = heading == "code" and (other == "second ID" or numbers_only)
    ambiguous |= heading == "ID" and other == "second ID"
    return Layout(
        f"{kind}; {naming}; {heading}; {rows} rows, {order}; with {other}",
        [name.format(in_name.format(number)) for number in scanned for name in names],
        columns,
        [row_of.get(number) for number in scanned for _ in names],
        may_lack="absent" in rows,
        ambiguous=ambiguous,
    )


def matched_by_order():
    """Studies whose rows are in the order of the images, with numbers in the names to mislead."""
    count = 12
    halves = range(1, count // 2 + 1)
    namings = {
        "two stacks": [f"site{1 + at // 6}.nii" for at in range(count)],
        "one stack": ["merged_1.nii"] * count,
        "split volumes": [f"vol{at:04}.nii" for at in range(count)],
        "two groups": [f"{group}_{at}.nii" for group in ("control", "patient") for at in halves],
        "counted from 1": [f"image{at + 1:02}.nii" for at in range(count)],
    }
    identifiers = {
        "none": {},
        "small numbers": {"id": list(range(1, count + 1))},
        "BIDS": {"participant_id": [f"sub-{at + 1:02}" for at in range(count)]},
        "long numbers": {"Subject": [410203 + 37 * at for at in range(count)]},
        "scan_order": {"scan_order": (np.random.default_rng(0).permutation(count) + 1).tolist()},
        "site": {"site": [1 + at // 6 for at in range(count)]},
    }
    for naming, files in namings.items():
        for kind, columns in identifiers.items():
            clashing = naming in ("split volumes", "two groups") and kind in (
                "small numbers",
                "BIDS",
            )
            table = columns | {"age": [30.5 + at for at in range(count)]}
            truth = list(range(count))
            yield Layout(f"{naming}; {kind}; by order", files, table, truth, ambiguous=clashing)


def layouts(count):
    return [*matched_by_order(), *map(named_people, range(count))]
