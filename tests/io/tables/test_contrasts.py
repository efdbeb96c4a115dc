"""Every layout of a contrast file gives the same weights, or a clear error."""

from pathlib import Path

import pytest

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.contrasts import read_contrasts
from bootpca_cli.messages import recording

LABELS = {"group": ["HC", "HC", "MCI", "MCI"], "condition": ["1", "2", "1", "2"]}
WEIGHTS = [[1, 1.5], [1, -1], [-1, 0], [-1, -0.5]]


def read(text, name="c.txt", labels=LABELS):
    Path(name).write_text(text)
    with recording() as warnings:
        names, weights = read_contrasts(Path(name), labels, {"group": "dx", "condition": "visit"})
    return names, weights.tolist(), bool(warnings)


@pytest.mark.parametrize(
    "text",
    [
        "visit,dx,a,b,remarks\n2,mci,-1,-0.5,checked\n1,hc,1,1.5\n2.0,HC,1,-1\n1,MCI,-1,0\n",
        "cell;a;b\nMCI_2;-1;-0,5\nHC_1;1;1,5\nHC_2;1;-1\nMCI_1;-1;0\n",
        "name\tMCI 2\tMCI 1\tHC 1\tHC 2\na\t-1\t-1\t1\t1\nb\t-0.5\t0\t1.5\t-1\n",
    ],
)
def test_labelled_weights_are_matched_by_name(text):
    assert read(text) == (["a", "b"], WEIGHTS, False)


@pytest.mark.parametrize(
    "text",
    [
        "a b\n1 1.5\n1 -1\n-1 0\n-1 -0.5\n",
        "1 1 -1 -1\n1.5 -1 0 -0.5\n",
        "/ContrastName1 a\n/NumWaves 4\n/NumContrasts 2\n\n/Matrix\n1 1 -1 -1\n1.5 -1 0 -0.5\n",
    ],
)
def test_bare_weights_go_by_order_with_a_warning(text):
    assert read(text)[1:] == (WEIGHTS, True)


def test_a_contrast_may_be_named_after_what_it_compares():
    assert read("dx\tvisit\n1\t1.5\n1\t-1\n-1\t0\n-1\t-0.5\n") == (["dx", "visit"], WEIGHTS, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\n1\n-1\n0\n", "needs 4 weights: HC 1, HC 2, MCI 1, MCI 2"),
        ("group,a\nHC,1\nMCI,-1\n", "one row for each of HC 1"),
        ("cell,a\nHC 1,1\nHC 2,1\nMCI 1,-1\nMCI 1,-1\n", "one row for each of HC 1"),
        ("cell,a\nHC 1,1\nHC 2,\nMCI 1,-1\nMCI 2,-1\n", "missing"),
        ("HC 1,HC 2,MCI 1,MCI 2,AD 1\n1,1,0,0,-2\n", "AD 1 is not one of"),
    ],
)
def test_weights_that_do_not_fit_are_refused(text, message):
    with pytest.raises(BootpcaError, match=message):
        read(text)
