"""Compares `pls` with pyls and plspy, on the same resamples of real data, and times it.

Usage: python -m benchmarks.pls_peers [agreement] [speed] [--size N P]

PYTHONPATH must hold rmarkello/pyls and McIntosh-Lab/plspy, and their requirements must be
installed. The pyls on PyPI is another project. `agreement` needs the data in ../shared, and
`speed` times bootpca alone if pyls is absent.

The comparisons are with pyls at d8a19d5, and plspy, the McIntosh lab's Python version, at effedb3.
The data are thalamic thickness (SUDMEX CONN; 132 people, 7,768 vertices, two behaviours) and
cortical thickness (AOMIC PIOP2; 224 people, 148 regions, three behaviours).

With --correlation and the same 500 resamples, bootpca, plspy and pyls had 728, 732 and 689
bootstrap ratios beyond 3 in the thalamus's LV1, and 34, 34 and 48 in its LV2. In the cortex all
three had 54, 1 and 0 for LV1 to LV3.

plspy's ratios are 1.001 times ours at every place, because its SD divides by B and ours by B - 1.
pyls rotates each replicate so that its saliences, not its weights, are closest to the sample's,
which absorbs some of their variation. Its median ratio is ours for LV1, and 9 to 12% larger for the
later LVs; single places run from 0.8 to 1.5 times ours.
"""

import argparse
import contextlib
import io
import resource
import tempfile
import time
import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.stats import zscore
from threadpoolctl import threadpool_limits

import bootpca_cli as bootpca
from benchmarks.cohorts import WORK, behaviours, cohort, load
from benchmarks.speed import launch
from bootpca_cli.io.tables.tsv import read_tsv, write_tsv

pyls, plspy = (find_spec(name) and import_module(name) for name in ("pyls", "plspy"))
DATA = Path(__file__).resolve().parents[2] / "shared/data"
QUIET = {"n_perm": 0, "n_split": 0, "verbose": False, "seed": 0}
N, P, B, TIMED = 352, 300_000, 1000, 7


def _complete(images, table, behaviours, group):
    """Images, behaviours and groups of those with no gap, sorted by group as the peers need."""
    y = np.column_stack([table.numbers(name) for name in behaviours])
    groups = np.array(table[group])
    rows = np.flatnonzero(np.isfinite(y).all(axis=1) & (groups != "n/a"))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return images[rows].astype(float), y[rows], np.unique(groups[rows], return_inverse=True)[1]


def thalamus():
    table = read_tsv(DATA / "thalamus/participants.tsv")
    for name in ("age", "educ_yr"):
        table[name] = [cell if cell[:1].isdigit() else "n/a" for cell in table[name]]
    return _complete(np.load(DATA / "thalamus/thickness.npy"), table, ["age", "educ_yr"], "group")


def aomic():
    halves = [read_tsv(path) for path in sorted(DATA.glob("aomic/*thickness*.tsv"))]
    table, columns = read_tsv(DATA / "aomic/participants.tsv"), []
    for half in halves:
        people, *names = half
        rows = [half[people].index(person) for person in table["participant_id"]]
        columns += [
            half.numbers(name)[rows] for name in names if "Mean" not in name and "thick" in name
        ]
    return _complete(np.column_stack(columns), table, ["age", "raven_score", "NEO_N"], "sex")


def ours(x, y, groups, **options):
    """Singular values, saliences (p, K), bootstrap ratios, and the resamples."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        np.save("x.npy", x)
        names = [f"y{j}" for j in range(y.shape[1])]
        write_tsv(Path("y.tsv"), {"group": groups, **dict(zip(names, y.T, strict=True))})
        bootpca.svd(None, "svd.h5", matrix="x.npy", table="y.tsv")
        grouping = "group" if groups.any() else None
        bootpca.pls("svd.h5", "out", behaviour=names, groups=grouping, permutations=0, **options)
        maps = [read_tsv(Path(f"out/salience{end}.tsv")) for end in ("", "_z")]
        u, z = (np.column_stack([own.numbers(name) for name in list(own)[1:]]) for own in maps)
        counts = np.load("out/pls.npz")["counts"][1:]
        resamples = np.array([np.repeat(np.arange(len(x)), row) for row in counts])
        return read_tsv(Path("out/latent.tsv")).numbers("singular_value"), u, z, resamples


def by_plspy(x, y, groups, resamples):
    given = iter(resamples)

    def resample(matrix, *_, **__):
        rows = next(given)
        return matrix[rows], rows

    with (
        mock.patch("plspy.core.resample.resample_with_replacement", resample),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        sizes = tuple(np.bincount(groups))
        found = plspy.PLS(x, sizes, 1, Y=y, num_perm=0, num_boot=len(resamples), pls_method="rb")
    return found.resample_tests.boot_ratios


def _differences(s, u, peer):
    theirs = peer.x_weights[:, : len(s)]
    gap = np.abs(theirs * np.sign(np.sum(theirs * u, axis=0)) - u).max() / np.abs(u).max()
    return (
        f"singular values {np.abs(peer.singvals[: len(s)] / s - 1).max():.0e}, saliences {gap:.0e}"
    )


def agreement():
    for name, (x, y, groups) in {"thalamus": thalamus(), "aomic": aomic()}.items():
        print(f"{name}: n = {len(x)}, p = {x.shape[1]}. Largest relative differences from pyls:")
        for own in (groups, 0 * groups):
            sizes = np.bincount(own).tolist()
            settings = QUIET | {"groups": sizes, "test_split": 0, "n_boot": 0}
            # With covariance=True, pyls leaves the behaviours in their own units.
            scaled = np.vstack([zscore(y[own == j], ddof=1) for j in range(len(sizes))])
            for correlation in (False, True):
                s, u, *_ = ours(x, y, own, correlation=correlation, replicates=2)
                peer = pyls.behavioral_pls(x, scaled, covariance=not correlation, **settings)
                print(f"  groups of {sizes}, correlation {correlation}: {_differences(s, u, peer)}")
        s, u, *_ = ours(x, y[:, :0], groups, replicates=2)
        sizes = np.bincount(groups).tolist()
        peer = pyls.meancentered_pls(x, groups=sizes, mean_centering=1, n_boot=0, **QUIET)
        print(f"  mean-centred: {_differences(s, u, peer)}")
        _ratios(x, y, 0 * groups)


def _ratios(x, y, groups):
    _, _, z, resamples = ours(x, y, groups, correlation=True, replicates=500)
    settings = QUIET | {"n_boot": len(resamples), "bootsamples": resamples.T, "test_split": 0}
    peers = {
        "pyls": pyls.behavioral_pls(x, y, **settings).bootres.x_weights_normed,
        "plspy": by_plspy(x, y, groups, resamples),
    }
    print(f"  bootstrap ratios beyond 3, by latent variable: {np.sum(np.abs(z) > 3, axis=0)}")
    for name, theirs in peers.items():
        quotient = np.abs(theirs / z)
        print(
            f"  {name}: {np.sum(np.abs(theirs) > 3, axis=0)}, median "
            f"{np.median(quotient, 0).round(3)} times ours, from "
            f"{quotient.min():.4f} to {quotient.max():.4f}"
        )


def _processor_seconds(*arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    peak = launch("-m", "bootpca_cli", *arguments, "--threads", 1)["MiB"]
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, peak


def _pyls_seconds(x, y, correlation):
    """The median processor time of one of its resamples, plus that of one permutation."""
    times = {"_single_boot": [], "_single_perm": []}

    def timed(name):
        own = getattr(pyls.base.BasePLS, name)

        def method(*arguments, **keywords):
            start, found = time.process_time(), own(*arguments, **keywords)
            times[name].append(time.process_time() - start)
            return found

        return method

    with mock.patch.multiple(pyls.base.BasePLS, **{name: timed(name) for name in times}):
        settings = QUIET | {"n_perm": TIMED, "n_boot": TIMED, "test_split": 0}
        pyls.behavioral_pls(x, y, covariance=not correlation, **settings)
    return sum(map(np.median, times.values()))


def speed(n, p):
    """One thread each. pyls's time is extrapolated from a few resamples and permutations."""
    paths, mask = cohort(n, p)
    x, svd, sheet = load(paths, mask), WORK / "pls-svd.h5", behaviours(paths, mask)
    y = np.loadtxt(sheet, skiprows=1)
    seconds, peak = _processor_seconds("svd", *paths, "-m", mask, "-o", svd)
    print(f"bootpca svd: {seconds:.1f} s, {peak} MiB")
    for correlation in (False, True):
        options = ["--table", sheet, "--behaviour", "a,b,c,d,e", *["--correlation"] * correlation]
        theirs, plain = B * _pyls_seconds(x, y, correlation) if pyls else np.nan, None
        print(f"correlation {correlation}: pyls {theirs:.0f} s (extrapolated)")
        for kinds in ("moment,percentile", "moment,percentile,corrected"):
            given = [*options, "--intervals", kinds, "-o", WORK / "pls"]
            seconds, peak = _processor_seconds("pls", svd, *given)
            plain = plain or seconds
            print(
                f"  {kinds}: {seconds:.1f} s, {peak} MiB; {seconds / plain:.2f} times the plain, "
                f"{theirs / seconds:.0f} times faster than pyls",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["agreement", "speed"])
    parser.add_argument("--size", nargs=2, type=int, default=(N, P))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in arguments.parts:
            {"agreement": agreement, "speed": lambda: speed(*arguments.size)}[part]()
