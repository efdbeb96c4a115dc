"""Connectomes, from matrices and from runs: their edges, their networks and their figures."""

import shutil
from itertools import combinations
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from scipy.io import savemat
from sklearn.covariance import EmpiricalCovariance

import bootpca_cli
from tests import naive
from tests.fmri import PATTERN, denoised, study
from tests.helpers import (
    SHARED,
    assert_close,
    by_component,
    cli,
    needs_shared,
    planted,
    record,
    resamples,
    run,
    save,
    save_each,
    save_table,
    stored,
    table,
)
from tests.io.images.files import cifti
from tests.report.conftest import page  # noqa: F401
from tests.report.reading import render, report_text

NETWORKS = ("Vis", "SomMot", "Default")
NAMES = [f"{side}_{each}_{i}" for side in ("LH", "RH") for each in NETWORKS for i in (1, 2)]
EDGES = ["--".join(pair) for pair in combinations(NAMES, 2)]
ABOVE = np.triu_indices(12, 1)
FILES = "sub-*_relmat.tsv"


def series_of(n=20, volumes=80, seed=0, everywhere=0.0):
    """People differ in how strongly the visual regions, and perhaps all, move together."""
    rng = np.random.default_rng(seed)
    is_visual = np.array(["Vis" in name for name in NAMES])
    return [
        rng.normal(size=(volumes, 12))
        + rng.normal(size=(volumes, 1)) * is_visual * rng.uniform(0.2, 2)
        + rng.normal(size=(volumes, 1)) * rng.uniform(0, everywhere)
        for _ in range(n)
    ]


def matrices_of(n=20, **choices):
    return np.array([np.corrcoef(each.T) for each in series_of(n, **choices)])


def edges_of(matrices):
    return np.asarray(matrices)[:, *ABOVE]


def frame(matrix, names=NAMES):
    return pd.DataFrame(matrix, names, names)


def save_relmats(matrices):
    for person, matrix in enumerate(matrices):
        named = matrix if isinstance(matrix, pd.DataFrame) else frame(matrix)
        named.to_csv(f"sub-{person + 1:02d}_relmat.tsv", sep="\t", index_label="Node", na_rep="n/a")


def people(n, **columns):
    return save_table(
        "people.tsv", participant_id=[f"sub-{i + 1:02d}" for i in range(n)], **columns
    )


def svd(*arguments, code=0):
    return cli("svd", *arguments, "-o", "out/svd.h5", code=code)


def data():
    return stored("data", "out/svd.h5")[:, stored("kept", "out/svd.h5") == 1]


def shuffled(matrix, seed):
    order = np.random.default_rng(seed).permutation(12) if seed else np.arange(12)
    return frame(matrix).iloc[order, order]


def pconn(path, matrix):
    models = nib.cifti2.BrainModelAxis.from_surface
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        [(name, models([i], 12, "CortexLeft")) for i, name in enumerate(NAMES)]
    )
    nib.save(nib.Cifti2Image(matrix, (parcels, parcels)), path)


def ragged(path, matrix):
    rows = (" ".join(map(repr, row[: i + 1].tolist())) for i, row in enumerate(matrix))
    Path(path).write_text("\n".join(rows))


def hdf5_mat(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Z"] = matrix
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def with_diagonal(matrix, value):
    return np.where(np.eye(12), value, matrix)


WRITERS = {
    "relmat.tsv": lambda path, m, i: frame(m).to_csv(path, sep="\t", index_label="Node"),
    "orders.tsv": lambda path, m, i: shuffled(m, i).to_csv(path, sep="\t", index_label="Node"),
    "rows.csv": lambda path, m, i: frame(m).iloc[::-1].to_csv(path),
    "header.csv": lambda path, m, i: frame(m).to_csv(path, index=False),
    "r.txt": lambda path, m, i: frame(m).to_csv(path, sep=" ", index_label=False, quoting=2),
    "commas.csv": lambda path, m, i: frame(m).to_csv(path, sep=";", decimal=","),
    "trailing.tsv": lambda path, m, i: Path(path).write_text(
        frame(m).to_csv(sep="\t", lineterminator="\n").replace("\n", "\t\n")
    ),
    "bare_trailing.txt": lambda path, m, i: np.savetxt(path, m, delimiter="\t", newline="\t\n"),
    "named.xlsx": lambda path, m, i: frame(m).to_excel(path),
    "named.pconn.nii": lambda path, m, i: pconn(path, m),
    "named.mat": lambda path, m, i: savemat(path, {"Z": m, "names": np.array(NAMES, object)}),
    "conn.mat": lambda path, m, i: savemat(
        path,
        {
            "Z": np.column_stack([m[0], with_diagonal(m, np.nan)]),
            "names": np.array(NAMES, object),
            "names2": np.array(["Grey Matter", *NAMES], object),
        },
    ),
    "dsi.mat": lambda path, m, i: savemat(
        path,
        {"connectivity": m, "name": np.frombuffer("\n".join([*NAMES, ""]).encode(), np.uint8)},
        format="4",
    ),
    "bare_pandas.csv": lambda path, m, i: pd.DataFrame(m).to_csv(path),
    "bare_plain.txt": lambda path, m, i: np.savetxt(path, m),
    "bare_plain.txt.gz": lambda path, m, i: np.savetxt(path, m),
    "bare_infinite.txt": lambda path, m, i: np.savetxt(path, with_diagonal(m, np.inf)),
    "bare_mrtrix.csv": lambda path, m, i: np.savetxt(
        path, np.triu(m), delimiter=",", header="command_history: tck2connectome a b"
    ),
    "bare_lower.txt": lambda path, m, i: np.savetxt(path, np.where(np.tri(12), m, np.nan)),
    "bare_ragged.txt": lambda path, m, i: ragged(path, m),
    "bare_one.npy": lambda path, m, i: np.save(path, m),
    "bare_new.mat": lambda path, m, i: hdf5_mat(path, m),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_a_file_for_each_person(ending):
    matrices = matrices_of(5)
    for person, matrix in enumerate(matrices):
        WRITERS[ending](f"sub-{person}_{ending}", matrix, person)
    run("--connectomes", f"sub-*_{ending}", "--fisher-z", "-k", 1, "--intervals", "moment")
    assert_close(data(), np.arctanh(edges_of(matrices)))
    assert table("pc")["variable"][0] == ("1--2" if "bare" in ending else EDGES[0])


@pytest.mark.parametrize("n", [5, 12])
@pytest.mark.parametrize("name", ["all.npy", "all.npz", "all.mat", "two.mat[Z]", "netmats.txt"])
def test_a_stack_in_one_file(name, n):
    matrices = matrices_of(n)
    np.save("all.npy", matrices)
    np.savez("all.npz", z=matrices, ages=np.arange(n))
    np.savetxt("netmats.txt", matrices.reshape(n, -1))
    savemat("all.mat", {"Z": matrices.T})
    savemat("two.mat", {"Z": matrices.T, "p": matrices.T**2})
    svd("--connectomes", name)
    assert_close(data(), edges_of(matrices))
    assert "Choose one, as in 'two.mat[Z]'" in svd("--connectomes", "two.mat", code=1)


def test_the_number_of_a_stack_is_not_taken_for_a_persons():
    for number in (1, 2):
        np.save(f"results_Condition00{number}.npy", matrices_of(6, seed=number))
    options = "--connectomes", "results*.npy", "--table", people(6, age=range(6))
    assert "a row for each of all 12 matrices" in svd(*options, code=1)


def test_series_that_may_lie_on_their_side_are_warned_of():
    series = series_of(4)
    for person, values in enumerate(series):
        np.savetxt(f"sub-{person}.txt", values.T)
    options = "--matrix", "sub-*.txt", "--connectivity", "correlation"
    assert "read as 12 volumes of 80 regions" in svd(*options)
    assert "Warning" not in svd(*options, "--transpose")
    assert_close(data(), measured(series, "correlation"))


def test_arrays_and_nilearns_measures_work_from_python():
    series = [each + each[:, :1] for each in series_of()]
    matrices = ConnectivityMeasure(kind="correlation").fit_transform(series)
    for given in (matrices, [shuffled(each, i) for i, each in enumerate(matrices)]):
        bootpca_cli.svd(None, "out/svd.h5", connectomes=given)
        assert_close(data(), edges_of(matrices))
    bootpca_cli.run(matrices, "out", k=2, replicates=20, render=False)
    assert_close(by_component(table("pc"), k=2).T, naive.pca(edges_of(matrices))[2][:2])


def changed(matrix, value, both=True):
    matrix = matrix.copy()
    matrix[0, 2] = value
    matrix[2, 0] = value if both else matrix[2, 0]
    return matrix


@pytest.mark.parametrize(
    ("spoil", "flag", "cause"),
    [
        (lambda m: frame(m).iloc[:-1], "--fisher-z", "11 x 12"),
        (lambda m: changed(m, 0.99, False), "--fisher-z", "not symmetric, as LH_Vis_1 to LH_Som"),
        (lambda m: frame(m, ["other", *NAMES[1:]]), "--fisher-z", "other"),
        (lambda m: np.eye(12), "--fisher-z", "every edge is zero or missing"),
        (lambda m: changed(m, 1.5), "--fisher-z", "LH_Vis_1--LH_SomMot_1 is 1.5"),
        (lambda m: changed(m, -2), "--log-counts", "LH_Vis_1--LH_SomMot_1 is -2"),
        (lambda m: frame(m).astype(str).replace("1.0", "self"), "--fisher-z", "'self'"),
    ],
)
def test_a_bad_matrix_is_refused_by_name_and_can_be_left_out(spoil, flag, cause):
    matrices = list(np.abs(matrices_of(6)))
    matrices[3] = spoil(matrices[3])
    save_relmats(matrices)
    refusal = svd("--connectomes", FILES, flag, code=1)
    assert "sub-04_relmat.tsv" in refusal and cause in refusal
    assert "n = 5 by p = 66" in svd("--connectomes", FILES, flag, "--exclude", "sub-04")


def test_regions_that_some_lack_are_left_out_for_everyone_and_named():
    matrices = matrices_of(6)
    given = [frame(matrix.copy()) for matrix in matrices]
    given[1].iloc[3] = given[1].iloc[:, 3] = np.nan
    given[2].iloc[5] = given[2].iloc[:, 5] = 0
    given[0] = given[0].iloc[:-1, :-1]
    save_relmats(given)
    printed = svd("--connectomes", FILES)
    assert all(NAMES[region] in printed for region in (3, 5, 11))
    kept = ~np.isin(ABOVE, (3, 5, 11)).any(axis=0)
    assert_close(data(), edges_of(matrices)[:, kept])
    assert "p = 55" in svd("--connectomes", FILES, "--exclude", "sub-01", "--exclude", "sub-02")


def test_sparse_counts():
    rng = np.random.default_rng(0)
    counts = np.triu(rng.poisson(30, (10, 12, 12)) * (rng.random((10, 12, 12)) < 0.7), 1)
    np.save("counts.npy", counts + counts.transpose(0, 2, 1))
    run("--connectomes", "counts.npy", "--log-counts", "--min-fraction", 0.7)
    edges = edges_of(counts)
    assert_close(data(), np.log1p(edges[:, (edges > 0).sum(axis=0) >= 7]))


def test_square_matrices_given_as_series_are_pointed_here():
    save_relmats(matrices_of(4))
    np.save("all.npy", matrices_of(4))
    assert "--connectomes" in svd("--matrix", FILES, "--scale-runs", "zscore", code=1)
    assert "--connectomes" in svd("--matrix", "all.npy", code=1)
    assert "--connectomes" in svd("--matrix", "sub-01_relmat.tsv")


def measured(series, kind):
    if kind == "partial":
        measure = ConnectivityMeasure(kind="partial correlation")
    else:
        measure = ConnectivityMeasure(EmpiricalCovariance(), kind="correlation")
    matrices = measure.fit_transform(series)
    return np.arctanh(matrices[:, *np.triu_indices(matrices.shape[1], 1)])


@pytest.mark.parametrize("kind", ["correlation", "partial"])
def test_regional_series_give_nilearns_edges_without_a_region_that_one_run_lacks(kind):
    series = [each * np.arange(1, 13) for each in series_of(5, volumes=10)]
    for person, values in enumerate(series):
        columns = pd.DataFrame(values, columns=NAMES)
        columns[NAMES[0]] *= np.nan if person == 2 else 1
        columns.to_csv(f"sub-{person}_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    assert NAMES[0] in svd("--matrix", "sub-*.tsv", "--connectivity", kind)
    assert_close(data(), measured([each[:, 1:] for each in series], kind))


def test_parcellated_cifti():
    series = series_of(4)
    pconn("parcels.pconn.nii", np.eye(12))
    parcels = nib.load("parcels.pconn.nii").header.get_axis(0)
    for person, values in enumerate(series):
        cifti(f"sub-{person}.ptseries.nii", values, parcels, nib.cifti2.SeriesAxis(0, 2, 80))
    svd("sub-*.ptseries.nii", "--connectivity", "correlation")
    assert_close(data(), measured(series, "correlation"), 1e-6)


def test_images_are_averaged_cleaned_and_scrubbed_and_motion_becomes_a_column():
    runs = study(people=4, volumes=90)
    labels = np.arange(210) % 13
    save("atlas.nii", labels, dtype=np.int16)
    options = PATTERN, "--atlas", "atlas.nii", "--connectivity", "correlation"
    run(*options, "--denoise", "scrubbing", "--cluster", "subject", "-k", 1)
    means = np.array([(labels == label) / np.sum(labels == label) for label in range(1, 13)])
    series = [denoised(stem, values @ means.T, "scrubbing") for stem, (values, _) in runs.items()]
    assert_close(data(), measured(series, "correlation"), 1e-5)
    cohort = table("cohort")
    assert cohort["volumes_kept"].tolist() == list(map(len, series))
    moved = [np.nanmean(scan.confounds["framewise_displacement"]) for _, scan in runs.values()]
    assert_close(cohort["mean_displacement"], moved, 1e-6)
    assert all((np.diff(stored("counts").reshape(-1, 2)) == 0).ravel())

    condition = f"mean_displacement<{np.sort(moved)[-2:].mean()}"
    assert "n = 7 " in svd(*options, "--where", condition, "--covariates", "mean_displacement")
    assert "--atlas" in svd(PATTERN, "--connectivity", "partial", code=2)


def test_maps_and_pairs_of_networks_equal_a_naive_bootstrap():
    matrices = matrices_of()
    save_relmats(matrices)
    run("--connectomes", FILES, "-k", 2, "--split", replicates=200)
    expected = naive.bootstrap(edges_of(matrices), resamples(), 2)
    for suffix, wanted in naive.summaries(expected.pc, expected.components).items():
        assert_close(by_component(table("pc" + suffix), k=2).T, wanted, 1e-6)
    square = pd.read_csv("out/pc_01.tsv", sep="\t", index_col=0)
    assert list(square) == NAMES
    assert_close(square.to_numpy().T[ABOVE], expected.pc[0])

    regions = pd.read_csv("out/regions.tsv", sep="\t").query("component == 1").set_index("name")
    assert len(regions) == 6
    of_edges = [{name.split("_")[1] for name in edge.split("--")} for edge in EDGES]
    for name, row in regions.iterrows():
        inside = [networks == set(name.split("--")) for networks in of_edges]
        assert_close(row["loading"], expected.pc[0, inside].mean())
        assert_close(row["se"], expected.components[:, 0, inside].mean(axis=1).std(ddof=1))
        assert_close(row["corrected"], table("pc_corrected")["pc1"][inside].mean(), 1e-4)
    assert regions.index[regions["p_fwe"] < 0.05].tolist() == ["Vis--Vis"]


def test_an_atlas_of_single_voxels_gives_the_voxels_own_intervals_and_p_values():
    images = save_each(planted(30, sds=(8, 4)))
    save("atlas.nii", 1 + np.arange(210), dtype=np.int16)
    run(*images, "--atlas", "atlas.nii", "-k", 1, replicates=200)
    regions = table("regions")
    for name in ("corrected_lower", "corrected_upper", "corrected_t"):
        assert_close(regions[name], naive.maps(f"pc_{name}")[0], 1e-4)
    assert_close(1 - regions["p_fwe"], naive.maps("pc_fwe_corrp")[0], 0.003)


def test_a_table_of_networks_is_matched_by_name_or_else_in_order():
    matrices = matrices_of()
    save_relmats(matrices)
    np.save("all.npy", matrices)
    sides = [name[0] for name in NAMES]
    save_table("reversed.tsv", region=NAMES[::-1], network=sides[::-1])
    save_table("short.tsv", region=NAMES[:5], network=sides[:5])
    run("--connectomes", FILES, "--networks", "reversed.tsv", "-k", 1)
    assert table("networks")["network"] == sides
    assert table("regions")["name"] == ["L--L", "L--R", "R--R"]
    assert table("regions")["voxels"].tolist() == [15, 36, 15]
    assert "in their order" in run("--connectomes", "all.npy", "--networks", "reversed.tsv")
    assert table("networks")["network"] == sides[::-1]
    for given in (FILES, "all.npy"):
        refusal = cli("run", "--connectomes", given, "--networks", "short.tsv", "-o", "x", code=1)
        assert "short.tsv" in refusal and not Path("x/svd.h5").exists()


def test_regions_with_no_names_follow_the_labels_of_an_atlas():
    np.save("all.npy", matrices_of())
    save("atlas.nii", 10 * (np.arange(210) // 17), dtype=np.int16)
    printed = run("--connectomes", "all.npy", "--atlas", "atlas.nii", "-k", 1)
    assert "in the order of their labels" in printed
    assert table("atlas_variables")["region"].tolist() == list(range(10, 130, 10))


def test_mean_connectivity_and_motion_are_said():
    matrices = matrices_of(40, everywhere=2.5)
    save_relmats(matrices)
    level = edges_of(matrices).mean(axis=1)
    unrelated = np.random.default_rng(1).random(40)
    printed = run("--connectomes", FILES, "--table", people(40, mean_fd=level / 2), "-k", 1)
    assert "mean connectivity" in printed and "--image-mean remove" in printed
    assert "mean_fd" in printed
    options = "--table", people(40, mean_fd=unrelated), "--image-mean", "remove"
    printed = run("--connectomes", FILES, *options, "-k", 1)
    assert "mean connectivity" not in printed and "mean_fd" not in printed


def test_every_question_has_the_answer_of_the_flattened_matrices():
    matrices = matrices_of(40)
    save_relmats(matrices)
    edges = edges_of(matrices)
    memory = edges[:, 0] + np.random.default_rng(0).normal(0, 0.1, 40)
    people(40, memory=memory, site=["a", "b"] * 20)
    save_table(
        "flat.tsv",
        **{"participant_id": table("people", ".")["participant_id"]},
        **{f"edge_{name}": values for name, values in zip(EDGES, edges.T, strict=True)},
    )
    for folder, given in (("out", ("--connectomes", FILES)), ("flat", ("--matrix", "flat.tsv"))):
        run(*given, "--table", "people.tsv", "-k", 1, output=folder, replicates=100)
        quick = "--permutations", 99, "--no-render"
        cli("pls", folder, "--behaviour", "memory", "-B", 100, *quick)
        cli("regress", folder, "--outcome", "memory", *quick)
        cli("compare", folder, "--groups", "site", "-k", 1, "-B", 100, *quick)
    maps = list(Path("out").glob("*/*_corrp.tsv"))
    assert len({path.parent for path in maps}) == 3
    for path in maps:
        flat = pd.read_csv(Path("flat", *path.parts[1:]), sep="\t", index_col=0)
        assert_close(pd.read_csv(path, sep="\t", index_col=0).loc[EDGES], flat, 1e-6)
    render()
    assert "Each connectome was a matrix of 12 regions." in report_text()
    assert "the edges, largest first" in report_text()


def test_new_matrices_and_runs_are_scored():
    series = series_of(10)
    for person, values in enumerate(series):
        save_table(f"sub-{person}_timeseries.tsv", **dict(zip(NAMES, values.T, strict=True)))
    run("--matrix", "sub-*_timeseries.tsv", "--connectivity", "correlation", "-k", 1)
    expected = table("scores")["pc1"]
    cli("project", "out", "sub-*_timeseries.tsv", "-o", "runs.tsv")
    assert_close(table("runs", ".")["pc1"], expected)
    save_relmats([shuffled(np.corrcoef(values.T), 3) for values in series])
    cli("project", "out", "--connectomes", FILES, "--fisher-z", "-o", "matrices.tsv")
    assert_close(table("matrices", ".")["pc1"], expected)

    assert "So must these" in cli("project", "out", "--connectomes", FILES, "-o", "raw.tsv")

    run("--connectomes", FILES, "--fisher-z", "-k", 1)
    cli("project", "out", "--connectomes", FILES, "-o", "again.tsv")
    assert_close(table("again", ".")["pc1"], expected)
    save_relmats([frame(np.corrcoef(series[0].T)).iloc[1:, 1:]])
    assert f"which is {NAMES[0]}." in cli("project", "out", FILES, "-o", "again.tsv", code=1)


def test_the_viewer_reads_out_the_cell_that_is_pointed_at(page):  # noqa: F811
    save_relmats(matrices_of())
    save("atlas.nii", np.arange(210) // 17, dtype=np.int16)
    save_table("atlas.tsv", index=range(1, 13), name=[f"7Networks_{name}" for name in NAMES])
    atlas = "--atlas", "atlas.nii", "--atlas-names", "atlas.tsv"
    cli("run", "--connectomes", FILES, *atlas, "-k", 1, "-B", 200, "-o", "out")
    assert Path("out/figures/pc1_regions.png").exists()
    page.open()
    page.point("#edge-matrix", 2.5 / 12, 0.5 / 12)  # the networks' order puts RH_Vis_1 third
    readout = dict(zip(page.texts("#edge-readout dt"), page.texts("#edge-readout dd"), strict=True))
    assert (readout["Row"], readout["Column"]) == ("LH_Vis_1 (Vis)", "RH_Vis_1 (Vis)")
    edge = EDGES.index("LH_Vis_1--RH_Vis_1")
    assert_close(float(readout["Loading"]), table("pc")["pc1"][edge], 0.005)
    assert_close(float(readout["p, FWE"]), 1 - table("pc_fwe_corrp")["pc1"][edge], 0.01)
    everything = page.coloured("#edge-matrix")
    page.one("#edge-passing").click()
    assert 0 < page.coloured("#edge-matrix") < everything


@needs_shared
def test_the_mice_are_told_apart_by_strain():
    for path in (SHARED / "data" / "mouse_connectomes").iterdir():
        shutil.copyfile(path, path.name)
    options = "--table", "participants.tsv", "--networks", "regions.tsv", "--intervals", "moment"
    run("--connectomes", "connectomes.npz", "--log-counts", "--min-fraction", 0.9, *options)
    scores = by_component(table("scores"))
    distances = np.linalg.norm(scores[:, None] - scores, axis=2) + 1e9 * np.eye(32)
    strains = np.array(table("cohort")["genotype"])
    assert np.mean(strains[distances.argmin(axis=1)] == strains) > 0.9
    assert len(record()["connectomes"]["regions"]) == 332
