"""What a column's heading says that it holds. These are the only such lists of names."""

import re
from enum import Enum
from functools import lru_cache

from bootpca_cli.io.text import folded

# A study's own numbering of its people, which the files' names need not follow.
STUDY_NUMBER = re.compile(r"person[\s._-]*(id)?|(r|pt|fs)id", re.I)
PARTICIPANT = re.compile(r"(participant|subject|subj|sub|patient)_?(id)?")


class Heading(Enum):
    """A kind of column. Its value is the pattern of its headings, and the first that fits wins."""

    PERSON = f"{PARTICIPANT.pattern}|src_subject_id|e?id|{STUDY_NUMBER.pattern}"
    ROW_NAME = r"label|name|rownames|measure:.*|[lr]h_aparc.*"  # the last two are FreeSurfer's
    FILE = r"(image|img|nifti|scan|input)?_?(file_?(name|path)?|path)s?|images?"
    FAMILY = r"family_?(id)?"
    SESSION = r"(session|ses)(_?id)?"
    RUN = r"run(_?id)?"
    CODE = r"(.*_)?(id|code|nr|no|number|identifier)|case|scan"
    VARIABLE = r"(brain_)?(region|roi|parcel|structure|feature|variable|tract)s?(_?(name|label))?"
    UNNAMED = r"column1|unnamed:_0|_1"  # an empty heading, here and after pandas or readr
    OTHER = r".*"

    @property
    def names_rows(self) -> bool:
        """Whether such a column says whose or what each row is."""
        return self in (Heading.PERSON, Heading.ROW_NAME, Heading.FILE)


_ANY = re.compile("|".join(f"(?P<{kind.name}>{kind.value})" for kind in Heading))

_CATEGORY = re.compile(
    r"\b(site|cent(re|er)|scanner|batch|cohort|study|group|diagnosis|dx|race|ethnicity|sex|gender"
    r"|hospital|clinic|country|manufacturer|vendor|protocol|(sub)?type|genotype|apoe|arm"
    r"|condition|family|code|id)s?(id|num|no)?\b"
)
# Only its heading tells a site, which should not matter, from a diagnosis, which should.
_SITE = re.compile(
    r"(?:.*[^a-z])?(?:(site|scanner|device|cent(?:re|er)|hospital|clinic)s?"
    r"(?:id|name|code|num|serialnumber)?(?:[^a-z].*)?|(batch|study|dataset|run)s?_?(?:id|name)?)"
)
_MOTION = re.compile(
    r"(mean|avg|average)_?(fd|(framewise_)?displacement|motion)|fd_?mean|func_mean_fd"
)
_AMOUNT = re.compile(
    r"\b(age|years?|yrs?|months?|weeks?|days?|hours?|time|duration|edu\w*|score|total|sum|count"
    r"|rating|scale|severity|level|stage|grade|rank|dose|size|iq|bmi|n)\b"
)


def _words(name: str) -> str:
    """Part a heading into lower-case words, at capitals, digits and punctuation."""
    return re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def names_amount(name: str) -> bool:
    """Say whether a heading names an amount, such as an age or a score."""
    return bool(_AMOUNT.search(_words(name)))


def names_category(name: str) -> bool:
    """Say whether a heading names categories, such as a site or a diagnosis, and no amount."""
    numbered = name.isdecimal()  # as are all of an array's columns, which may be millions
    return not numbered and bool(_CATEGORY.search(_words(name))) and not names_amount(name)


def names_motion(name: str) -> bool:
    """Say whether a heading names how much a person moved in the scanner."""
    return bool(_MOTION.fullmatch(spelt(name)))


def site_word(name: str) -> str:
    """Give the word by which a heading says where or when images were made, such as site or run."""
    match = _SITE.fullmatch(spelt(name))
    return (match[1] or match[2]) if match else ""


def spelt(name: str) -> str:
    """Spell a heading as the patterns here do: in lower case, with _ between its words."""
    return re.sub(r"[\s._-]+", "_", folded(name))


@lru_cache(4096)
def heading(name: str) -> Heading:
    """Tell what kind of column has this heading."""
    match = _ANY.fullmatch(spelt(name))
    assert match  # OTHER fits anything
    return Heading[match.lastgroup or ""]
