"""`pls` against a computation on whole images, on the same resamples."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bootpca_cli
from bootpca_cli.stats.pls import validation
from tests import naive, naive_pls
from tests.helpers import (
    SHARED,
    assert_close,
    assert_maps,
    cli,
    maps,
    needs_shared,
    planted,
    record,
    save,
    save_table,
    table,
)

N = 48
RNG = np.random.default_rng(5)
DATA = planted(N, seed=3)
PERSON, VISIT = np.divmod(np.arange(N), 2)
GROUP = (PERSON % 3 == 0).astype(int)
CELLS = 2 * GROUP + VISIT
AGE = RNG.normal(50, 10, N)
Y = np.column_stack([DATA[:, :2] + RNG.standard_normal((N, 2)), RNG.exponential(size=N)])
BEHAVIOURS = ["--behaviour", "a,b,c"]
FACTORS = ["--groups", "group", "--conditions", "visit", "--cluster", "person"]


def decompose(*options, data=DATA, **columns):
    own = {"a": Y[:, 0], "b": Y[:, 1], "c": Y[:, 2], "age": AGE, "person": PERSON}
    own |= {"group": np.array(["old", "young"])[GROUP], "visit": 9 + VISIT}
    save_table("sheet.tsv", **own | columns)
    cli("svd", save("all.nii", data), "--table", "sheet.tsv", *options, "-o", "svd.h5")


def pls(*options, output="out", code=0):
    quick = ["-B", 30] * ("--indices" not in options) + ["--permutations", 39]
    return cli("pls", "svd.h5", *quick, *options, "-o", output, code=code)


def drawn():
    return [np.repeat(np.arange(len(row)), row) for row in np.load("out/pls.npz")["counts"][1:]]


def by_row(name):
    return table("weights")[name].reshape(record("pls")["k"], -1).T


def assert_spread(name, estimate, replicates):
    # The replicates' weights then come from the pass that makes the float32 maps.
    tolerance = 1e-5 if name == "weight" and record("pls")["settings"]["correlation"] else 1e-8
    columns = {name + end: by_row(name + end) for end in ("", "_mean", "_se", "_lower", "_upper")}
    naive.assert_spread(columns, name, estimate, np.array(replicates), tolerance)


def assert_saliences(cross_of, contrasts=None):
    """Returns U (K, p), given how to make M from a resample's rows."""
    cross = cross_of(np.arange(N))
    if contrasts is None:
        u, s, v = naive_pls.latent(cross, by_row("weight"))
        assert_spread("weight", v, [naive_pls.latent(cross_of(rows), v)[2] for rows in drawn()])
    else:
        v = contrasts / np.linalg.norm(contrasts, axis=0)
        s = np.linalg.norm(v.T @ cross, axis=1)
        u = (v / s).T @ cross
    assert_close(table("latent")["singular_value"], s)
    assert_close(table("latent")["explained_ratio"], s**2 / np.sum(cross**2))
    replicates = np.array([(v / s).T @ cross_of(rows) for rows in drawn()])
    for suffix, wanted in naive.summaries(u, replicates).items():
        assert_maps(maps("salience" + suffix), wanted)
    return u


@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize("designed", [False, True])
def test_behavioural(correlation, designed):
    decompose(*["--covariates", "age"] * designed)
    pls(*BEHAVIOURS, *FACTORS * designed, *["--correlation"] * correlation, "-k", 3)
    cells, age = CELLS * designed, AGE[:, None][:, : int(designed)]

    def cross(rows, x=DATA, correlation=correlation):
        return naive_pls.behavioural(x[rows], Y[rows], cells[rows], age[rows], correlation)

    u = assert_saliences(cross)
    brain = naive.residuals(DATA, np.column_stack([np.ones(N), age])) @ u.T
    assert_close(table("latent_scores")["lv2_brain"], brain[:, 1])
    own = [cross(rows, brain, True) for rows in [np.arange(N), *drawn()]]
    assert_spread("correlation", own[0], own[1:])
    for rows in drawn() * designed:
        assert np.bincount(CELLS[rows]).tolist() == np.bincount(CELLS).tolist()
        assert sorted(PERSON[rows][VISIT[rows] == 0]) == sorted(PERSON[rows][VISIT[rows] == 1])


CENTRINGS = {
    "group": lambda means: means - means.mean(axis=1, keepdims=True),
    "condition": lambda means: means - means.mean(axis=0),
    "grand": lambda means: means - np.average(means.mean(axis=1), 0, np.bincount(GROUP)),
    "both": lambda means: CENTRINGS["group"](CENTRINGS["condition"](means)),
}


@pytest.mark.parametrize("centring", CENTRINGS)
def test_task(centring):
    decompose("--covariates", "age")
    pls(*FACTORS, *["--centring", centring] * (centring != "group"))

    def cross(rows):
        means = naive_pls.adjusted_means(DATA[rows], CELLS[rows], AGE[rows])
        return CENTRINGS[centring](means.reshape(2, 2, -1)).reshape(4, -1)

    u = assert_saliences(cross)
    assert len(u) == {"grand": 3, "both": 1}.get(centring, 2)
    assert_spread("brain_score", cross(np.arange(N)) @ u.T, [cross(rows) @ u.T for rows in drawn()])
    assert table("weights")["condition"][:4].tolist() == [9, 10, 9, 10]


def test_contrasts():
    decompose()
    contrasts = np.array([[1.0, 1, -1, -1], [3, -1, -1, -1]]).T
    rows = {"visit": [10, 9, 10, 9], "group": ["young", "young", "old", "old"]}
    save_table("c.tsv", **rows, age=contrasts[::-1, 0], first=[0, 0, 0, 1])
    said = pls(*FACTORS, "--contrasts", "c.tsv")
    assert "first do not sum to zero" in said
    assert table("latent")["contrast"] == ["age", "first"]
    none = np.empty((N, 0))

    def centred_means(rows):
        return naive_pls.adjusted_means(DATA[rows] - DATA[rows].mean(0), CELLS[rows], none[rows])

    assert_saliences(centred_means, contrasts)

    Path("c.tsv").write_text("1\n1\n0\n")
    assert "a, b, c, in that order" in pls(*BEHAVIOURS, "--contrasts", "c.tsv", "--correlation")
    assert_saliences(
        lambda r: naive_pls.behavioural(DATA[r], Y[r], 0 * r, none[r], True),
        np.array([[1.0, 1, 0]]).T,
    )


@pytest.mark.parametrize("correlation", [False, True])
def test_constant_behaviours_and_voxels_count_as_unrelated(correlation):
    data, rare = DATA.copy(), np.arange(N) < 2
    data[:, :30] = 1 + np.eye(N, 30)
    decompose(data=data, c=1 * rare)
    said = pls(*BEHAVIOURS, *["--correlation"] * correlation, "-k", 2)
    missed = sum(not rare[rows].any() for rows in drawn())
    assert missed and f"In {missed} of 30 resamples, c is constant" in said
    y, none = np.column_stack([Y[:, :2], rare]), np.empty((N, 0))
    assert_saliences(lambda r: naive_pls.behavioural(data[r], y[r], 0 * r, none[r], correlation))


def test_given_resamples_that_miss_a_group_are_left_out():
    decompose()
    resamples = [*RNG.integers(N, size=(9, N)), np.resize(np.flatnonzero(GROUP), N)]
    np.savetxt("rows.txt", resamples, "%d")
    assert "1 of 10 resamples miss a group" in pls("--groups", "group", "--indices", "rows.txt")
    assert np.array_equal(drawn(), np.sort(resamples[:9]))
    difference = DATA[GROUP == 1].mean(axis=0) - DATA[GROUP == 0].mean(axis=0)
    assert_maps(maps("salience"), [difference / np.linalg.norm(difference)])


@pytest.mark.parametrize("correlation", [False, True])
def test_bca_is_that_of_scipy(correlation):
    decompose()
    pls("--behaviour", "a", "--intervals", "bca", *["--correlation"] * correlation)
    s, none = table("latent")["singular_value"], np.empty((N, 0))

    def salience(rows):
        rows = rows.astype(int)
        own = DATA[rows, :20], Y[rows, :1], 0 * rows, none[rows]
        return naive_pls.behavioural(*own, correlation)[0] / s

    for voxel in (0, 7):
        replicates = np.array([salience(rows)[voxel] for rows in drawn()])
        wanted = stats.bootstrap(
            (np.arange(N),),
            lambda rows, voxel=voxel: salience(rows)[voxel],
            n_resamples=0,
            vectorized=False,
            bootstrap_result=type("Drawn", (), {"bootstrap_distribution": replicates}),
        ).confidence_interval
        found = [maps(f"salience_bca_{end}")[0, voxel] for end in ("lower", "upper")]
        assert_close(found, list(wanted), 1e-5)


def test_validation_refits_without_the_held_out_people(monkeypatch):
    dealt, deal = [], validation._partitions
    monkeypatch.setattr(
        validation, "_partitions", lambda *own: dealt.append(deal(*own)) or dealt[-1]
    )
    decompose("--covariates", "age")
    pls(*BEHAVIOURS, "--cluster", "person", "-k", 2)
    assert all((parts[:, ::2] == parts[:, 1::2]).all() for parts in dealt)
    design = np.column_stack([np.ones(N), AGE])
    x, y = naive.residuals(DATA, design), stats.zscore(naive.residuals(Y, design), ddof=1)

    def fitted(rows):
        cross = naive_pls.behavioural(DATA[rows], Y[rows], 0 * CELLS[rows], AGE[rows])
        return naive_pls.latent(cross, by_row("weight"))[::2]

    brain, scores = [], []
    for out in (folds == fold for folds in dealt[0] for fold in range(10)):
        u, v = fitted(~out)
        brain, scores = [*brain, *x[out] @ u.T], [*scores, *y[out] @ v]
    cosine = np.vecdot(brain, scores, axis=0) / np.prod(np.linalg.norm([brain, scores], axis=1), 0)
    assert_close(table("latent")["cv_correlation"], cosine)
    halves = [(*fitted(half == 0), *fitted(half == 1)) for half in dealt[1]]
    agreement = [np.vecdot(u, w) * np.sign(np.vecdot(v.T, z.T)) for u, v, w, z in halves]
    assert_close(table("latent")["split_half_salience"], np.mean(agreement, axis=0))


def test_verdicts_tell_a_real_pattern_from_noise():
    noise = np.random.default_rng(1).standard_normal((N, 210))
    decompose(data=noise)
    assert "cannot be judged" in pls(*BEHAVIOURS)
    assert table("latent")["verdict"] == ["dependent"] * 3
    assert "LV1 of a, b and c cannot be told from noise" in pls(*BEHAVIOURS, "--independent")
    latent = table("latent")
    assert latent["correlation"][0] > 0.85 and latent["cv_correlation_lower"][0] < 0
    decompose(data=noise + stats.zscore(Y[:, :1]) * np.linspace(-1, 1, 210))
    assert "LV1 of a, b and c is significant, and holds" in pls(*BEHAVIOURS, "--independent")
    assert table("latent")["verdict"] == ["reliable", "noise", "noise"]
    tied = stats.zscore(naive.residuals(Y[:, 1:2], np.column_stack([np.ones(N), Y[:, 0]])))
    first = stats.zscore(Y[:, :1]) * np.linspace(-1, 1, 210)
    decompose(data=noise + first + 0.5 * tied * np.resize([1, -1], 210), b=tied[:, 0])
    assert "its weights change from one resample" in pls("--behaviour", "a,b", "--independent")
    assert table("latent")["verdict"] == ["rotates", "rotates"]
    assert "LV1 of a, b and c was not tested" in pls(
        *BEHAVIOURS, "--independent", "--permutations", 0
    )


@pytest.mark.parametrize("correlation", [False, True])
@pytest.mark.parametrize("blocks", [False, True])
def test_project_scores_new_images_on_each_replicate(correlation, blocks):
    runs = np.arange(N) // 24
    decompose("--covariates", "age", "--runs", "run", run=runs)
    pls(*BEHAVIOURS, "-k", 2, *["--correlation"] * correlation, *["--block-length", 4] * blocks)
    new, age = planted(5, seed=9), np.arange(40.0, 45)
    save_table("new.tsv", age=age, run=[7] * 5)
    cli("project", "out", save("new.nii", new), "--table", "new.tsv", "-o", "out/new.tsv")
    covariates = np.column_stack([AGE, runs])[:, : 1 + blocks]
    rotation, scores = by_row("weight") / table("latent")["singular_value"], []
    for rows in [np.arange(N), *drawn()]:
        cross = naive_pls.behavioural(DATA[rows], Y[rows], 0 * rows, covariates[rows], correlation)
        fit = np.linalg.lstsq(np.column_stack([np.ones(N), covariates])[rows], DATA[rows])[0]
        left = new - fit[0] - np.outer(age, fit[1])
        scores.append((left - blocks * left.mean(axis=0)) @ cross.T @ rotation[:, 1])
    naive.assert_spread(table("new"), "lv2_brain", scores[0], np.array(scores[1:]), 1e-7)


def test_project_names_what_is_wrong_with_a_pattern():
    decompose()
    pls(*BEHAVIOURS)
    cli("project", "out/pls.json", "all.nii", "-o", "out/new.tsv")
    assert_close(table("new")["lv3_brain"], table("latent_scores")["lv3_brain"])
    assert "has no regress.npz" in cli("project", ".", "all.nii", "-o", "new.tsv", code=1)
    decompose(data=DATA[::-1])
    assert "has changed since" in cli("project", "out", "all.nii", "-o", "new.tsv", code=1)
    Path("out/pls.npz").write_bytes(Path("out/pls.npz").read_bytes()[:900])
    assert "damaged" in cli("project", "out", "all.nii", "-o", "new.tsv", code=1)


@pytest.mark.parametrize("correlation", [False, True])
def test_threads_memory_and_dask_change_nothing(correlation):
    distributed = pytest.importorskip("distributed")
    decompose()
    own = [*BEHAVIOURS, *FACTORS, *["--correlation"] * correlation, "-k", 2]
    pls(*own, "--threads", 1, "--memory", "1M")
    settings = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(protocol="tcp", host="127.0.0.1", **settings) as cluster:
        pls(*own, "--scheduler", cluster.scheduler_address, output="other")
    assert_maps(maps("salience_z", "other"), maps("salience_z"))
    assert Path("other/latent.tsv").read_text() == Path("out/latent.tsv").read_text()


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("", 2, "Say what to relate"),
        ("--groups group --correlation", 2, "--correlation is for --behaviour"),
        ("--groups group --centring group", 2, "without --conditions"),
        ("--conditions person", 2, "whose images are whose"),
        ("--behaviour a,age", 1, "'age' in the sample"),
        ("--behaviour visit --conditions visit --cluster person", 1, "'visit' in 9, 'visit' in 10"),
        ("--behaviour a,group", 1, "'group' in the sample"),
        ("--behaviour a,b -k 3", 1, "it has 2 latent variables"),
        ("--behaviour a --groups person", 1, "needs 3 images"),
        ("--groups group", 1, "already removed a difference between old and young"),
    ],
)
def test_refusals(options, code, message):
    decompose("--covariates", "age,group")
    assert message in " ".join(pls(*options.split(), code=code).split())
    assert not Path("out").exists()


def test_an_identifier_is_taken_for_the_people():
    save_table("m.tsv", subject=PERSON, visit=VISIT, **{f"v{j}": DATA[:, j] for j in range(6)})
    cli("svd", "--matrix", "m.tsv", "--columns", "v0:v5", "-o", "svd.h5")
    assert "'subject' was taken to name the people" in pls("--conditions", "visit")
    assert record("pls")["clusters"] == N // 2


def test_the_report_shows_a_table_of_variables_and_keeps_names_as_text():
    save_table("m.tsv", **{"<b>$x": Y[:, 0], "g": GROUP}, **{f"v{j}": DATA[:, j] for j in range(6)})
    cli("svd", "--matrix", "m.tsv", "--columns", "v0:v5", "-o", "svd.h5")
    bootpca_cli.pls("svd.h5", "out", behaviour=["<b>$x"], groups="g", k=1, replicates=20)
    cli("render", "out", "--dpi", 30)
    page = Path("out/figures/report.html").read_text()
    assert "is significant" in page and "Krishnan A" in page and "<b>$x" not in page
    assert Path("out/figures/latent1.png").exists() and Path("out/figures/saliences.png").exists()


@needs_shared
def test_two_groups_of_real_data_give_their_difference():
    folder = SHARED / "data/thalamus"
    values = np.load(folder / "thickness.npy")
    group = table("participants", folder)["group"]
    cli("svd", "--matrix", folder / "thickness.npy", "-o", "svd.h5")
    pls("--table", save_table("sheet.tsv", group=group), "--groups", "group")
    gap = np.subtract(*(values[group == own].mean(axis=0, dtype=float) for own in (2, 1)))
    assert_close(table("latent")["singular_value"], [np.linalg.norm(gap) / np.sqrt(2)])
    assert_close(table("salience")["lv1"], gap / np.linalg.norm(gap))
