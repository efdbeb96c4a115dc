"""Real tables: several cohorts, several measures, covariates from any table, and blank cells."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bootpca_cli.io.tables.sources import source_names
from bootpca_cli.pipeline.mapping.name_matching import measures_of
from tests import naive
from tests.helpers import (
    SHARED,
    assert_close,
    by_component,
    cli,
    maps,
    needs_shared,
    planted,
    record,
    resamples,
    run,
    save,
    save_each,
    stored,
    table,
)
from tests.report.reading import render, report_text

SIDES = {side: [f"{side}_{name}_thickness" for name in "abcdef"] for side in ("lh", "rh")}
NAMES = [*SIDES["lh"], *SIDES["rh"]]
QUICK = "-k", 1, "--intervals", "moment"


def cohort(n=24, seed=0):
    people = pd.Index([f"sub-{i + 1:02d}" for i in range(n)], name="participant_id")
    return pd.DataFrame(planted(n, 12, seed, sds=(9, 3)).round(4), people, NAMES)


def saved(path, frame, **settings):
    Path(path).parent.mkdir(exist_ok=True)
    frame.to_csv(path, **{"sep": "\t" if path.endswith(".tsv") else ","} | settings)
    return f"--matrix={path}"


def as_table(path, frame):
    return saved(path, frame).replace("--matrix", "--table")


def svd(*arguments, code=0):
    return cli("svd", *arguments, "-o", "out/svd.h5", code=code)


def data():
    return stored("data", "out/svd.h5")[:, stored("kept", "out/svd.h5") == 1]


def quarters(whole, names=SIDES):
    return {
        (study, side): saved(
            f"{study}_{side}.tsv", rows[SIDES[side]].set_axis([*names[side]], axis=1)
        )
        for study, rows in (("leiden", whole[:10]), ("oslo", whole[10:]))
        for side in SIDES
    }


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 2, 1)])
@pytest.mark.parametrize("names", [SIDES, dict.fromkeys(SIDES, tuple("abcdef"))])
def test_two_hemispheres_of_two_studies_in_any_order(order, names):
    whole = cohort()
    flags = list(quarters(whole, names).values())
    printed = run(*(flags[i] for i in order), *QUICK)
    assert_close(data(), whole)
    assert table("cohort")["source"] == ["leiden"] * 10 + ["oslo"] * 14
    assert "not analysed" not in printed


def test_a_pattern_and_mixtures_of_whole_and_split_tables():
    whole = cohort()
    parts = quarters(whole)
    mixtures = [
        ["--matrix=*_?h.tsv"],
        [saved("first.tsv", whole[:10]), parts["oslo", "lh"], parts["oslo", "rh"]],
        [parts["leiden", "lh"], parts["oslo", "lh"], saved("right.tsv", whole[SIDES["rh"]][::-1])],
    ]
    for flags in mixtures:
        svd(*flags)
        assert_close(data(), whole)


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: saved("b.csv", frame, sep=";", decimal=","),
        lambda frame: saved("b.csv", frame[NAMES[::-1]], encoding="utf-8-sig"),
        lambda frame: saved("b.tsv", frame.rename(columns=str.upper), encoding="utf-16"),
        lambda frame: saved("b.csv", frame.rename_axis("Subject"), quoting=1),
        lambda frame: frame.to_excel("b.xlsx") or "--matrix=b.xlsx",
    ],
)
def test_the_cohorts_may_be_saved_differently(write):
    whole = cohort()
    svd(saved("a.tsv", whole[:10]), write(whole[10:]))
    assert_close(data(), whole)


@pytest.mark.parametrize(
    ("cohorts", "expected"),
    [
        ([["a/lh.tsv", "a/rh.tsv"], ["b/lh.tsv", "b/rh.tsv"]], ["a", "b"]),
        ([["x_piop1_lh.tsv.gz"], ["x_piop2_lh.csv"]], ["piop1", "piop2"]),
        ([["study.tsv"], ["study_again.tsv"]], ["cohort1", "again"]),
        ([["a.tsv"], ["A.csv"]], ["cohort1", "cohort2"]),
    ],
)
def test_a_source_is_what_sets_its_files_apart(cohorts, expected):
    assert source_names(cohorts) == expected


def test_source_is_a_covariate_and_a_group_beside_stacked_tables():
    whole = cohort(40)
    ages = pd.DataFrame({"age": np.random.default_rng(0).uniform(20, 80, 40)}, whole.index)
    flags = saved("2019.tsv", whole[:20]), saved("2020.tsv", whole[20:] + 3)
    design = np.column_stack([np.arange(40) < 20, np.arange(40) >= 20, ages])
    for tables in (
        [as_table("all.tsv", ages)],
        [as_table("2020/ages.tsv", ages[20:]), as_table("2019/ages.tsv", ages[:20].assign(iq=1))],
    ):
        run(*flags, *tables, "--covariates", "source,age", *QUICK)
        assert_close(table("pc")["pc1"], naive.pca(whole.to_numpy(), design)[2][0])
        cli("compare", "out", "--groups", "source", "-k", 1, "-B", 40, "--no-render")
        assert record("compare", "out/compare-source")["groups"] == ["2019", "2020"]


def test_a_row_of_totals_or_of_nothing_is_no_person():
    whole = with_blanks(cohort(), 0.02)
    second = saved("b.tsv", whole[10:])
    for name, row in (("Total", whole[:10].sum()), ("sub-99", whole.iloc[0] * np.nan)):
        first = saved("a.tsv", pd.concat([whole[:10], row.to_frame(name).T]).rename_axis("id"))
        assert name in svd(first, second, "--fill-missing", 0.3, code=1)
    assert "n = 24" in svd(first, second, "--fill-missing", 0.3, "--drop-missing")


def test_variables_of_only_some_cohorts_are_named_and_refused():
    whole = cohort()
    flags = (
        saved("a.tsv", whole[:10].assign(icv=np.arange(10) / 7)),
        saved("b.tsv", whole[10:][NAMES[1:]]),
    )
    for more in ([], ["--drop-missing"], ["--fill-missing", 0.2]):
        assert f"b.tsv lacks {NAMES[0]}, icv" in svd(*flags, *more, code=1)
    svd(*flags, "--exclude-columns", f"icv,{NAMES[0]}")
    assert_close(data(), whole[NAMES[1:]])


def test_an_overlap_of_people_is_never_settled_in_silence():
    whole = cohort()
    flags = saved("a.tsv", whole[:14]), saved("b.tsv", whole[9:] + 1)
    assert "--stack" in svd(*flags, code=1)
    assert "5 of 15 identifiers in common" in svd(*flags, "--drop-missing")
    ages = pd.DataFrame({"age": np.arange(24.0)}, whole.index)
    tables = as_table("b/people.tsv", ages[9:] + 50), as_table("a/people.tsv", ages[:14])
    printed = run(*flags, *tables, "--stack", *QUICK)
    assert_close(data(), np.vstack([whole[:14], whole[9:] + 1]))
    assert table("cohort")["age"].tolist() == [*range(14), *range(59, 74)]
    assert table("scores")["image"][13:15] == ["sub-14+a", "sub-10+b"]
    assert "independent" not in printed


def test_long_tables_are_matched_by_person_and_visit():
    whole = cohort(30).reset_index(drop=True)
    keys = pd.DataFrame({"src_subject_id": [f"NDAR{i % 20}" for i in range(30)]})
    keys["eventname"] = ["baseline"] * 20 + ["year_2"] * 10
    left, right = (pd.concat([keys, whole[SIDES[side]]], axis=1) for side in SIDES)
    flags = saved("l.csv", left, index=False), saved("r.csv", right[::-1], index=False)
    saved("t.csv", keys.assign(age=np.arange(30)).sample(frac=1, random_state=0), index=False)
    run(*flags, "--table", "t.csv", "--cluster", "src_subject_id", *QUICK)
    assert_close(data(), whole)
    assert table("cohort")["age"].tolist() == list(range(30))
    saved("first.csv", keys[:20].assign(age=np.arange(20)), index=False)
    for people in ("t.csv", "first.csv"):
        svd(*flags, "--table", people, "--where", "eventname=baseline")
        assert_close(data(), whole[:20])
    saved("short.csv", keys[:25].assign(age=np.arange(25)), index=False)
    assert "NDAR5" in svd(*flags, "--table", "short.csv", code=1)
    assert "n = 25" in svd(*flags, "--table", "short.csv", "--drop-missing")


def test_patterns_find_tables_of_numbered_people_and_notice_a_change():
    whole = cohort().set_axis(pd.Index(range(1, 25), name="RID"))
    for name, rows, sexes in (("a", whole[:10], [1, 2]), ("b", whole[10:], ["M", "F"])):
        saved(f"{name}/m.csv", rows)
        saved(f"{name}/t.csv", pd.DataFrame({"sex": np.resize(sexes, len(rows))}, rows.index))
    options = "--matrix", "*/m.csv", "--table", "*/t.csv", "--if-changed"
    printed = svd(*options)
    assert "Their source is a (10), b (14)" in printed and "code sex differently" in printed
    assert "up to date" in svd(*options)
    saved("b/t.csv", pd.DataFrame({"sex": 1}, whole.index[10:]))
    assert "up to date" not in svd(*options)


def test_images_of_several_lists_have_a_source():
    values = planted(20)
    images = save_each(values)
    Path("site_x.txt").write_text("\n".join(images[:8]))
    Path("site_y.txt").write_text("\n".join(images[8:]))
    run("--list", "site_x.txt", "--list", "site_y.txt", "--covariates", "source", *QUICK)
    assert table("cohort")["source"] == ["x"] * 8 + ["y"] * 12
    design = np.column_stack([np.ones(20), np.arange(20) < 8])
    assert_close(maps("pc")[0], naive.pca(values, design)[2][0], 1e-5)


def test_a_covariate_may_be_in_the_matrix_and_may_be_a_power():
    whole = cohort()
    rng = np.random.default_rng(1)
    age, etiv = rng.uniform(20, 80, 24).round(1), rng.uniform(1e6, 2e6, 24).round(1)
    people = as_table("people.tsv", pd.DataFrame({"age": age}, whole.index)[::-1])
    matrix = saved("stats.csv", whole.assign(eTIV=etiv), sep=";", decimal=",")
    run(matrix, people, "--covariates", "age^2,eTIV", *QUICK)
    assert table("pc")["variable"] == NAMES
    design = np.column_stack([np.ones(24), (age - age.mean()) ** 2, etiv])
    expected = naive.bootstrap(whole.to_numpy(), resamples(), 1, design)
    assert_close(table("pc_se")["pc1"], expected.components[:, 0].std(axis=0, ddof=1), 1e-7)
    cli("project", "out", "stats.csv", people, "-o", "new.tsv")
    assert_close(table("new", ".")["pc1"], table("scores")["pc1"], 1e-7)
    assert "'height'" in svd(matrix, people, "--covariates", "height^2", code=1)


def test_the_measure_in_a_name():
    regions = [f"{side} {name}" for side in ("Left", "Right") for name in ("cuneus", "insula")]
    columns = [f"{region}_{measure}" for measure in ("FA", "area") for region in regions]
    assert measures_of(columns, regions) == ["fa"] * 4 + ["area"] * 4
    assert measures_of(["Left-Accumbens-area", "Lhippo", "eTIV"], regions) == [
        "volume",
        "volume",
        "",
    ]


def test_several_measures_have_a_row_of_brains_each_and_a_caveat_unless_scaled():
    thickness = cohort(40)
    area = 100 * cohort(40, 1).rename(columns=lambda name: name.replace("thickness", "area"))
    names = ["Left-Hippocampus", "Right-Hippocampus", "Left-Putamen"]
    volume = cohort(40, 2).iloc[:, :3].set_axis(names, axis=1)
    flags = saved("t.tsv", thickness), saved("a.tsv", area.iloc[:, ::-1]), saved("v.tsv", volume)
    save("atlas.nii", np.where(np.arange(210) % 7 > 3, 1, 7) + np.arange(210) // 35, dtype=np.int16)
    regions = [name.removesuffix("_thickness") for name in NAMES]
    pd.DataFrame({"index": range(1, 13), "name": regions}).to_csv(
        "atlas.tsv", sep="\t", index=False
    )
    atlas = "--atlas", "atlas.nii", "--atlas-names", "atlas.tsv"
    printed = run(*flags, *atlas, "-k", 1)
    assert (
        "thickness, area and volume are in unlike units" in printed and "no region" not in printed
    )
    assert "unlike units" not in run(*flags, *atlas, "-k", 1, "--unit-variance")
    places = table("atlas_variables")
    assert places["number"].tolist() == [*range(1, 13), *range(12, 0, -1), 0, 0, 0]
    assert places["measure"] == ["thickness"] * 12 + ["area"] * 12 + ["volume"] * 3
    render()
    assert Path("out/figures/pc1_structures.png").exists()
    page = Path("out/figures/report.html").read_text("utf-8")
    assert '"PC1, thickness"' in page and '"PC1, area"' in page


def with_blanks(whole, share, seed=0):
    return whole.mask(np.random.default_rng(seed).random(whole.shape) < share)


def test_drop_missing_gives_one_summary_and_names_the_columns_to_blame():
    whole = cohort(60)
    scattered = whole.copy()
    for row in range(4):
        scattered.iloc[row, row] = np.nan
    printed = svd(saved("few.tsv", scattered), "--drop-missing")
    assert "left out 4 of 60" in printed and "Warning" not in printed and "Left out" not in printed
    scattered.iloc[10:25, 7] = scattered.iloc[20:32, 9] = np.nan
    printed = svd(saved("many.tsv", scattered), "--drop-missing")
    assert "Warning: --drop-missing left out 26 of 60" in printed
    assert f"With --exclude-columns {NAMES[7]},{NAMES[9]}, 22 of them would stay" in printed
    assert "--fill-missing" in svd(saved("spread.tsv", with_blanks(whole, 0.05)), "--drop-missing")
    assert "--fill-missing" in svd("--matrix=spread.tsv", code=1)


def directly_filled(values, design, unit_variance=False):
    columns = []
    for column in np.array(values).T:
        known = np.isfinite(column)
        residuals = np.zeros(len(column))
        residuals[known] = naive.residuals(column[known], design[known])
        scale = np.sqrt(residuals @ residuals / known.mean() / (len(column) - 1))
        columns.append(residuals / known.mean() / (scale if unit_variance else 1))
    return np.column_stack(columns)


@pytest.mark.parametrize("flags", [(), ("--unit-variance",), ("--log",)])
def test_a_filled_table_equals_a_direct_computation(flags):
    whole = with_blanks(cohort(60) + 30, 0.03)
    whole.iloc[:13, 5] = np.nan
    age = np.random.default_rng(2).uniform(20, 80, 60)
    matrix = saved("gaps.tsv", whole.assign(age=age))
    printed = run(matrix, "--fill-missing", 0.2, "--covariates", "age", "-k", 2, *flags)
    assert f"over 20% of the people lack them: {NAMES[5]}" in printed
    kept = whole.drop(columns=NAMES[5])
    design = np.column_stack([np.ones(60), age])
    filled = directly_filled(
        np.log(kept) if "--log" in flags else kept, design, "--unit-variance" in flags
    )
    expected = naive.bootstrap(filled, resamples(), 2, design)
    inside = np.arange(12) != 5
    assert_close(by_component(table("pc"), k=2)[inside].T, expected.pc)
    assert_close(table("pc_se")["pc1"][inside], expected.components[:, 0].std(axis=0, ddof=1), 1e-7)
    assert_close(table("missing_share")["missing_share"][inside], kept.isna().mean())
    components = table("components")
    total = filled.var(axis=0, ddof=2) @ (1 - kept.isna().mean())
    ratio = components["eigenvalue_corrected"][0] / total
    assert_close(components["explained_ratio_corrected"][0], ratio, 1e-3)
    render()
    assert f"The {kept.isna().sum().sum()} missing values" in report_text()


@pytest.mark.parametrize("masked", [False, True])
def test_images_lack_what_is_nan_and_without_a_mask_what_is_zero(masked):
    values = planted(40)
    rng = np.random.default_rng(0)
    values[rng.random(values.shape) < 0.01] = np.nan
    values[rng.random(values.shape) < 0.01] = 0
    values[:15, 3] = np.nan
    mask = ["-m", save("mask.nii", np.ones(210))] * masked
    run(*save_each(values, dtype=np.float32), *mask, "--fill-missing", 0.2, *QUICK)
    inside = np.arange(210) != 3
    known = values[:, inside] if masked else np.where(values == 0, np.nan, values)[:, inside]
    assert_close(
        maps("pc")[0, inside], naive.pca(directly_filled(known, np.ones((40, 1))))[2][0], 1e-5
    )
    assert_close(maps("missing_share")[0, inside], np.isnan(known).mean(axis=0), 1e-6)
    render()
    assert "in at least 80% of the images." in report_text()


def test_connectomes_that_lack_a_region_are_filled():
    rng = np.random.default_rng(0)
    matrices = np.array([np.corrcoef(rng.normal(size=(30, 50))) for _ in range(30)])
    for person in range(3):
        matrices[person, person] = matrices[person, :, person] = 0
    np.save("all.npy", matrices)
    run("--connectomes", "all.npy", "--fill-missing", 0.1, *QUICK)
    edges = np.where(matrices == 0, np.nan, matrices)[:, *np.triu_indices(30, 1)]
    assert_close(table("pc")["pc1"], naive.pca(directly_filled(edges, np.ones((30, 1))))[2][0])


def test_what_the_fill_cannot_serve_is_refused_or_doubted():
    whole = cohort(200)
    fill = "--fill-missing", 0.2
    matrix = saved(
        "fine.tsv", with_blanks(whole, 0.03).assign(group=["a", "b"] * 100, iq=np.arange(200) % 17)
    )
    assert "missing (r" not in run(matrix, *fill, "--exclude-columns", "iq", "-k", 1)
    assert "variances" in cli("pls", "out", "--behaviour", "iq", "--correlation", code=1)
    assert "variances" in cli("fixed-effects", "out/svd.h5", "-o", "fixed", code=1)
    assert "0.3" in svd(matrix, "--fill-missing", 0.5, code=2)
    assert "not offered" in svd(matrix, *fill, "--image-mean", "remove", code=2)

    block = whole.copy()
    block.iloc[:30, :6] = np.nan
    assert "the same people (sub-01, sub-02" in svd(saved("block.tsv", block), *fill, code=1)
    low = whole.copy()
    strongest = NAMES[np.abs(naive.pca(whole.to_numpy())[2][0]).argmax()]
    low.loc[whole[strongest].rank() <= 30, strongest] = np.nan
    assert "follows whose values are missing" in run(saved("low.tsv", low), *fill, "-k", 1)
    uneven = whole.assign(group=["a", "b"] * 100)
    uneven.iloc[:50:2, 0] = np.nan
    run(saved("uneven.tsv", uneven), *fill, "--columns", "*thickness", *QUICK)
    assert f"one group lacks {NAMES[0]}" in cli("compare", "out", "--groups", "group", code=1)


@needs_shared
def test_two_halves_of_aomic_with_blanks_are_compared_on_a_brain():
    flags = []
    for seed, side in enumerate(SIDES):
        (path,) = (SHARED / "data/aomic").glob(f"*hemi-{side}.tsv")
        whole = with_blanks(pd.read_csv(path, sep="\t", index_col=0).iloc[:, :74], 0.02, seed)
        flags += [saved(f"first/{side}.tsv", whole[:113]), saved(f"second/{side}.tsv", whole[113:])]
        flags += ["--atlas", SHARED / f"data/atlases/{side}.aparc.a2009s.annot"]
    run(*flags, "--fill-missing", 0.1, "--covariates", "source", *QUICK)
    cli("compare", "out", "--groups", "source", "-k", 1, "-B", 100)
    assert record("compare", "out/compare-source")["sizes"] == [113, 113]
    assert table("comparison", "out/compare-source")["verdict"] != ["differs"]
    assert list(Path("out/figures").glob("difference*_variables.png"))
