"""Intervals, regions, scores and alignments, each against a computation in p dimensions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import bootpca_cli
from tests import naive
from tests.helpers import (
    assert_close,
    assert_maps,
    by_component,
    cli,
    maps,
    planted,
    record,
    resamples,
    run,
    save,
    save_table,
    table,
)


@pytest.mark.parametrize("stratified", [False, True])
def test_bca_equals_scipy(images, data, stratified):
    groups = [np.arange(7), np.arange(7, 16)] if stratified else [np.arange(16)]
    design = [
        "--table",
        save_table("t.tsv", site="a" * 7 + "b" * 9),
        "--strata",
        "site",
    ] * stratified
    run(*images, "--intervals", "bca", *design, replicates=300)
    expected = naive.bootstrap(data, resamples())

    def loadings(*rows):
        return naive.bootstrap(data, [np.concatenate(rows)]).components.ravel()

    earlier = type("Result", (), {"bootstrap_distribution": expected.components.reshape(300, -1).T})
    found = stats.bootstrap(
        groups, loadings, n_resamples=0, bootstrap_result=earlier, method="BCa", vectorized=False
    )
    assert_maps(maps("pc_bca_lower"), found.confidence_interval.low.reshape(3, -1))
    assert_maps(maps("pc_bca_upper"), found.confidence_interval.high.reshape(3, -1))


@pytest.fixture
def boot(images, data):
    run(*images, replicates=200)
    return naive.bootstrap(data, resamples())


def summarize(*options):
    return cli("summarize", "out/boot.h5", "-o", "out", *options)


def test_percentiles_and_single_replicates(boot):
    summarize("--percentiles", "0,12.5,50", "--export-replicates", "0,199")
    for percent in (0, 12.5, 50):
        assert_maps(maps(f"pc_p{percent}"), np.percentile(boot.components, percent, axis=0))
    assert_maps(maps("pc_replicate_199"), boot.components[199])
    cli("summarize", "out/boot.h5", "-o", "out", "--export-replicates", 200, code=2)


def test_cones_subspace_rotation_and_bias(boot):
    components, a = table("components"), boot.basis[:15] @ boot.components.mT
    cosines = np.abs(np.sum(boot.components * boot.pc, axis=2))
    assert_close(components["cone_cosine"], np.quantile(cosines, 0.05, axis=0))
    assert_close(np.cos(np.radians(components["cone_degrees"])), components["cone_cosine"])
    assert_close(components["variability"], 1 - cosines.mean(axis=0))
    assert_close(
        components["subspace_norm"][2],
        np.quantile(np.linalg.norm(boot.components @ boot.pc.T, axis=(1, 2)), 0.05),
    )
    within = boot.components @ boot.pc.T @ boot.pc
    assert_close(
        components["rotation_share"],
        within.var(axis=0).sum(axis=1) / boot.components.var(axis=0).sum(axis=1),
    )
    assert_close(
        components["eigenvalue_percent_bias"],
        100 * (boot.eigenvalues.mean(axis=0) * 15 / boot.d[:3] ** 2 - 1),
    )
    naive.assert_spread(
        components,
        "cumulative_ratio",
        np.cumsum(boot.d[:3] ** 2) / np.sum(boot.d**2),
        np.cumsum(boot.explained, axis=1),
    )
    assert_close(table("rotation")["upper"], np.quantile(a, 0.975, axis=0).T.ravel())
    assert_close(table("rotation")["se"], a.std(axis=0, ddof=1).T.ravel())


def test_ellipses_and_hypotheses(boot):
    away = linalg.null_space(boot.basis[:15])[:, 0]
    hypotheses = np.array([-3 * boot.pc[0], boot.basis[12], 0.2 * boot.pc[0] + away])
    summarize("--hypothesis", save("h.nii", hypotheses), "--ellipse-axes", 2)
    covariance, offsets = np.cov(boot.components[:, 0].T), boot.components[:, 0] - boot.pc[0]
    inverse = np.linalg.pinv(covariance, rcond=1e-12, hermitian=True)
    threshold = np.quantile(np.sum(offsets @ inverse * offsets, axis=1), 0.95)
    assert_close(table("components")["ellipse_threshold"][0], threshold, 1e-6)
    values, vectors = np.linalg.eigh(covariance)
    assert_maps(
        np.abs(maps("pc_ellipse_axis2")[:1]),
        np.abs(vectors[None, :, -2]) * np.sqrt(values[-2] * threshold),
    )
    found = table("hypotheses")
    first = found["component"] == 1
    assert np.array(found["inside"])[first].tolist() == ["yes", "yes", "no", "no", "no", "no"]
    widened = (vectors / np.maximum(values, values[-2])) @ vectors.T
    offset = hypotheses[2] / np.linalg.norm(hypotheses[2]) - boot.pc[0]
    assert_close(found["statistic"][first][5], offset @ widened @ offset, 1e-6)
    limit = np.quantile(np.sum(offsets @ widened * offsets, axis=1), 0.95)
    assert_close(found["threshold"][first][5], limit, 1e-6)
    assert_close(found["outside_span"][first][5], 1 / 1.04)
    mixed = np.random.default_rng(0).standard_normal((3, 3)) @ boot.pc
    assert found["inside"][-1] == "no"
    summarize("--hypothesis", save("h.nii", mixed))
    assert (table("hypotheses")["region"][-1], table("hypotheses")["inside"][-1]) == (
        "subspace",
        "yes",
    )


def test_few_replicates_limit_the_ellipse(images):
    assert "too few for an elliptical region" in run(*images, "--ellipse-axes", 1)
    assert (table("components")["ellipse_dimensions"] == 4).all()


@pytest.mark.parametrize(
    "names",
    [
        "index\tname\n1\tleft a\n2\t=b\n4\tc\n",
        "1 left_a 0 0 0\n2 =b 9 9 9\n4 c 1 1 1\n",
        "left a\n=b\nunused\nc\n",
    ],
)
def test_regional_means(boot, names):
    labels = np.array([0, 1, 2, 4, 2])[np.arange(210) % 5]
    Path("names.txt").write_text(names)
    summarize("--atlas", save("atlas.nii", labels), "--atlas-names", "names.txt")
    means = (
        np.array([boot.components[:, :, labels == label].mean(axis=2) for label in (1, 2, 4)])
        .transpose(1, 2, 0)
        .reshape(200, -1)
    )
    regions = table("regions")
    assert regions["name"][1:3] == ["'=b", "c"]
    assert_close(regions["se"], means.std(axis=0, ddof=1))
    assert_close(regions["lower"], np.quantile(means, 0.025, axis=0))
    assert_close(regions["loading"][0], boot.pc[0, labels == 1].mean())


def rotated(components, target):
    return linalg.orthogonal_procrustes(components.T, target.T)[0].T @ components


@pytest.mark.parametrize("towards", ["sample", "target"])
def test_procrustes_and_target_variance(boot, data, towards):
    target = boot.pc[::-1] + 0.05 * np.random.default_rng(0).standard_normal((3, 210))
    target /= np.linalg.norm(target, axis=1, keepdims=True)
    summarize("--target", save("target.nii", target), "--procrustes", towards)
    goal = target if towards == "target" else boot.pc
    expected = naive.summaries(
        rotated(boot.pc, goal), np.array([rotated(v, goal) for v in boot.components])
    )
    for suffix, wanted in expected.items():
        assert_maps(maps("pc" + suffix), wanted)

    def variances(values):
        return [
            *(values @ target.T).var(axis=0, ddof=1),
            (values @ np.linalg.pinv(target) @ target).var(axis=0, ddof=1).sum(),
        ]

    naive.assert_spread(
        table("targets"),
        "variance",
        variances(data),
        np.array([variances(data[rows]) for rows in resamples()]),
    )


def test_conditioning_on_the_previous_components(images, data):
    run(*images, "--condition", "previous")
    centred, _, basis = naive.pca(data)
    for k in range(3):
        expected = naive.bootstrap(centred - centred @ basis[:k].T @ basis[:k], resamples(), 1)
        assert_close(maps("pc_se")[k], expected.components.std(axis=0, ddof=1)[0], 1e-4)
        assert_close(table("components")["eigenvalue_mean"][k], expected.eigenvalues.mean())


def test_conditioning_on_a_flat_shift(data):
    data = data + np.arange(16)[:, None]
    run(save("all.nii", data), "--condition", "flat")
    flattened = data - data.mean(axis=1, keepdims=True)
    naive.assert_summary(naive.bootstrap(flattened, resamples(), signs_from=maps("pc")))
    cli("project", "out/boot.h5", "all.nii", "-o", "out/new.tsv")
    assert_close(by_component(table("new")), by_component(table("scores")))


def test_scores_and_eblups(boot):
    columns = table("score_intervals")
    for suffix, wanted in naive.summaries(
        boot.centred @ boot.pc.T, boot.scores, bound=np.inf
    ).items():
        assert_close(by_component(columns, suffix.replace("_percentile", "")), wanted)
    blups = []
    for v, values, explained, scores in zip(
        boot.components, boot.eigenvalues, boot.explained, boot.scores, strict=True
    ):
        noise = (values[0] / explained[0] - values.sum()) / 210
        covariance = (v.T * values) @ v + noise * np.eye(210)  # supplement equation 5.1
        blups.append(scores @ v @ np.linalg.solve(covariance, v.T * values))
    assert_close(by_component(columns, "_eblup_upper"), np.quantile(blups, 0.975, axis=0))
    drawn = np.array([np.isin(np.arange(16), rows) for rows in resamples()])
    assert_close(
        bootpca_cli.replicate_scores("out/boot.h5"), np.where(drawn[..., None], boot.scores, np.nan)
    )


def test_outlying_and_dominant_images_are_found():
    data = planted(n=40, sds=(60, 30))
    data[5] += 30 * np.random.default_rng(1).standard_normal(210)
    data[9] += 2 * np.random.default_rng(2).standard_normal(210)
    run(save("all.nii", data))
    found = table("influence")
    assert np.flatnonzero(np.array(found["outlier"]) == "yes").tolist() == [9]
    assert [row for row, cell in enumerate(found["dominates"]) if "pc1" in cell] == [5]
    assert table("components")["verdict"][0] != "stable"


def test_stability_finds_a_planted_tie():
    rng = np.random.default_rng(0)
    scores = np.linalg.qr(naive.residuals(rng.standard_normal((80, 4)), np.ones((80, 1))))[0] * [
        900,
        300,
        295,
        90,
    ]
    data = (
        10
        + scores @ np.linalg.qr(rng.standard_normal((210, 4)))[0].T
        + rng.standard_normal((80, 210))
    )
    assert "cuts through components 2 to 3" in run(save("all.nii", data), "-k", 2, replicates=60)
    assert table("components")["verdict"] == ["stable", "rotates"]
    assert table("components")["rotates_with"][1] == 3
    cli("stability", "out/svd.h5", "-o", "out", "-k", 6, "-B", 60)
    found, expected = table("stability"), naive.bootstrap(data, resamples(), 6)
    assert record("stability")["safe_cuts"] == [1, 3, 4]
    assert_close(
        found["variability"],
        1 - np.abs(np.sum(expected.components * expected.pc, axis=2)).mean(axis=0),
    )
    assert_close(found["lower_bound"][:4], [0, 1 - (1 + 0.5**0.5) / 2, 1 - (1 + 0.5**0.5) / 2, 0])
    values = expected.d[:79] ** 2
    assert_close(
        found["analytic"][0],
        sum(other * values[0] / (other - values[0]) ** 2 for other in values[1:]),
    )
    statistic = 79 * (2 * np.log(values[1:3].mean()) - np.log(values[1:3]).sum())
    assert_close(found["bartlett_p"][1], stats.chi2.sf(statistic, 2))
