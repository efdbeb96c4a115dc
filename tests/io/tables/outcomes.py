"""What becomes of a layout. It uses only names that every release has, so that they can be run."""

from bootpca_cli import BootpcaError
from bootpca_cli.io.tables.matching import match_rows
from bootpca_cli.io.tables.table import read_table
from bootpca_cli.messages import recording


def outcome(layout, path):
    """One of right, wrong and refused, and the warnings, but for that of rows without an image."""
    with recording() as warnings:
        try:
            table = read_table(layout.save_table(path))
            rows = match_rows(table, layout.files, layout.labels, (), layout.may_lack)
        except BootpcaError as error:
            return "refused", [str(error)]
    doubts = [warning for warning in warnings if "no image matches" not in warning]
    return "right" if rows == layout.truth else "wrong", doubts
