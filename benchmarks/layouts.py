"""Matches generated tables to images with the checkout and with earlier releases, and counts.

Usage: python -m benchmarks.layouts [COUNT]
It lists each layout that is wrong without a warning, or that a release matched rightly and the
checkout does not.
"""

import json
import logging
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

RELEASES = ["7ccee1a", "e0e3a42"]
ROOT = Path(__file__).parents[1]
# The release's source comes first on the path, and the checkout gives the layouts.
IN_RELEASE = "from benchmarks.layouts import print_outcomes; print_outcomes({count})"


def print_outcomes(count):
    from tests.io.tables.layouts import layouts
    from tests.io.tables.outcomes import outcome

    logging.disable()
    with TemporaryDirectory() as folder:
        found = [outcome(layout, Path(folder, "table.tsv")) for layout in layouts(count)]
    print(json.dumps([f"{kind}, warned" if said else kind for kind, said in found]))


def outcomes_with(source, count):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [source, ROOT]))}
    command = [sys.executable, "-c", IN_RELEASE.format(count=count)]
    return json.loads(subprocess.check_output(command, env=environment, cwd=source))


def main(count):
    from benchmarks.differences.sources import earlier_source
    from tests.io.tables.layouts import layouts

    earlier = {release: outcomes_with(earlier_source(release), count) for release in RELEASES}
    now = outcomes_with(ROOT, count)
    for name, found in {**earlier, "checkout": now}.items():
        print(name, dict(sorted(Counter(found).items())))
    for at, layout in enumerate(layouts(count)):
        were_right = [release for release in RELEASES if earlier[release][at].startswith("right")]
        if now[at] == "wrong" or (were_right and not now[at].startswith("right")):
            print(f"{now[at]}: {layout.description} (right in: {', '.join(were_right) or 'none'})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
