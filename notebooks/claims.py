"""What each notebook's prose says, as checks that run in its kernel after its last cell."""

CLAIMS = {
    "01-first-model": """
        assert (fit.params.b > 0.15).all()
        assert (fit.diagnose().p_value.iloc[:2] <= 0.05).all()
        missed = (fit.interval().b - 0.15).prod("ci_bound").squeeze() > 0
        assert missed.node[missed].values.tolist() == ["Bridge", "Dock"]
        assert ((weekly.interval().b - 0.15).prod("ci_bound") < 0).all()
        assert (weekly.std_errors.b < fit.std_errors.b).all()
        widths = forecast.interval().diff("ci_bound").mean("node").squeeze()
        assert widths[-1] < 1.15 * widths[0]
        assert np.allclose(by_hand, package)
        assert weekly.test("b equal").p_value > 0.05
        assert 0.4 < shared.std_errors.b.item() / weekly.std_errors.b.mean() < 0.6
        assert fooled.interval().b.min() > 0.1
        assert response.sel(node="follower").idxmax() == 3 and response[-1].max() < 0.05
        assert round(stability.spectral_radius, 3) == 0.937
        assert round(stability.row_sum_bound, 2) == 1.1
        assert np.isclose(radii[1 / 6], 1)
    """,
    "02-three-intervals": """
        gaps = table.difference.abs()
        assert gaps["asymptotic"].max() < 1e-10
        assert (gaps < 4 * table.mc_error + 1e-10).all() and gaps.max() < 0.01
        for ends in (asymptotic, bootstrap, posterior):
            assert ends[0, 0] < 0.4 < ends[0, 1] and ends[1, 1] < 0.3
        assert replicates[:, 0].mean() < estimate[0] and (percentile[0] < bootstrap[0]).all()
        assert np.allclose(means, sampled, atol=0.005) and (means < 0.8 * estimate).all()
        right, ignored = ratios.loc["right model", "a"], ratios.loc["common shock ignored", "b"]
        assert (right.loc[960] - 1).abs().max() < 0.25 and right.bootstrap[15] > 1.5
        assert right.bootstrap.is_monotonic_decreasing
        assert (ignored.posterior - 1).abs().max() < 0.1 and ignored.bootstrap.min() > 1.3
        assert widths["robust"].min() > widths["trusting"].drop("bootstrap").max()
        assert widths["robust"].max() < 1.25 * widths["robust"].min()
    """,
    "03-bayesian-workflow": """
        assert len(model.nodes) == 11 and 3800 < post.nobs < 4200
        stable = [each.stable_share for each in checks.values()]
        assert 0.25 < stable[0] < 0.42 and stable[1] > 0.9
        assert summary.r_hat.max() < 1.01 and summary.ess_tail.min() > 400
        found = predictive.summary()
        odd = found.loc[["mean correlation of changes", "excess kurtosis of changes"]]
        assert (odd.observed > odd.upper).all() and found.p_value["autocorrelation at lag 1"] > 0.05
        assert loo.index[0] == "week and year" and (loo.elpd_diff.abs() > 3 * loo.dse)[1:].all()
        assert future.summary().elpd.idxmin() == "week and year"
        assert 0.75 < np.exp(-drop["mean"].item()) < 0.85
        ends = both.details().loc["b[1]"]
        assert ends.overlap.min() > 0.3 and ends.lower.min() > 0
        assert poor.r_hat.max() > 1.01 and poor.ess_bulk.min() < 100
        assert any(isinstance(each, bn.ConvergenceWarning) for each in hasty.warnings)
        assert (poor["mean"] - summary["mean"]).abs().max() < 0.05
        assert moved["shift"][["a[1]", "b[1]"]].abs().max() < 0.25
        assert (moved.width_ratio[["a[1]", "b[1]"]] - 1).abs().max() < 0.1
        assert mended.p_value[odd.index].min() > 0.05
    """,
    "04-modelling-the-errors": """
        assert np.diagonal(correlations["SAR, ρ = 0.8"], 10).mean() < 0.15
        ratio = trio.summary().width_ratio.unstack()
        assert ratio.GLS[["a", "b"]].between(0.53, 0.67).all() and ratio.GLS["intercept"] > 0.9
        assert (ratio.EGLS / ratio.GLS - 1)[["a", "b"]].abs().max() < 0.05
        table = four.details().query("block == 'b'").droplevel("parameter")
        assert 0.2 < table.width["OLS, iid assumed"] / table.width["OLS"] < 0.3
        assert table.width[["EGLS, SAR", "EGLS, factor"]].max() < table.width["OLS"]
        assert table.estimate["OLS"] > table.upper[["EGLS, SAR", "EGLS, factor"]].max()
        assert checks.p_value["OLS against EGLS"] <= 0.05 and (checks.p_value <= 0.05).sum() >= 5
        assert left.EGLS[["a", "b"]].min() > 0.98
        assert factors.summary().criterion.idxmin() == 2
        assert round(factors.summary().explained[1], 2) == 0.63
        b = closer.loc["b[1]"]
        assert b.estimate.abs().max() < 0.1
        assert b.lower.max() < b.estimate.min() and b.estimate.max() < b.upper.min()
        assert 0.75 < spreads["factor"]["one state"] / spreads["iid"]["one state"] < 1.33
        assert misses["learned"] < misses["independent"] / 2
        assert spreads["factor"]["mean of 48"] > 3 * spreads["iid"]["mean of 48"]
    """,
    "05-ridge-is-a-prior": """
        assert abs((fit.params.b - post.params.b) / post.std_errors.b).max() < 0.1
        assert (post.std_errors.b > fit.std_errors.b).all() and (fit.params.b < 0.4).all()
        misses = [(each.interval().b.max("ci_bound") < 0.4).sum() for each in (fit, post)]
        assert misses[0] > misses[1]
        table = calibration.summary().loc["b"]
        assert table.coverage["ridge"] < 0.7 < table.coverage["ridge as a prior"]
        assert table.mean_width.idxmin() == "hierarchical"
        assert table.coverage[["no ridge", "hierarchical"]].min() > 0.93
        assert relative.loc["ridge"].between(0.9, 1.1).all() and relative.spring["no ridge"] > 5
        assert relative.loc["no ridge"].drop("spring").between(0.9, 1.1).all()
        assert relative.idxmin().nunique() > 1
        assert abs(ratios[0.1] - 0.9) < 0.02 and ratios[5] < 0.5
        assert outlier.worst(1).index[0][1] == "b[20, 1]" and outlier.worst(1).coverage.item() < 0.4
        assert (winter.params.a > 0).all() and winter.stability().spectral_radius < 1
    """,
    "06-which-interval": """
        assert hits["independent errors"].mean() > 0.9 and hits["a common shock"].mean() < 0.85
        table = coverage.unstack("method")
        assert table.loc[["no fault", "heavy tails"]].min(axis=None) > 0.85
        wrong = table.loc["wrong errors", "b"]
        assert wrong[["asymptotic", "posterior"]].max() < 0.85
        assert wrong[["sandwich", "bootstrap", "jackknife"]].min() > 0.85
        assert table.loc["wrong W"].loc[["a", "b"]].max(axis=None) < 0.1
        near_root = table.loc["near a unit root", "a"]
        assert near_root.drop("bootstrap").max() < 0.85 and near_root["bootstrap"] > 0.9
        assert blind.coverage.between(0.85, 0.95).all() and ranking.summary().bic.idxmin() == 1
        for each in (fit, boot, post):
            ends = each.interval().gamma
            assert (ends.sel(covariate=["temperature", "humidity"]) < 0).all()
            assert (ends.sel(covariate="wind_speed").prod() < 0) == (each is boot)
        exact = lombardy.replace(gaps="exact").fit().params.gamma
        assert (abs(exact - fit.params.gamma) < 0.5 * boot.std_errors.gamma).all()
        assert "serial correlation" in comparison.explain().causes
        assert (by_hand.gap < by_hand.allowed / 2).all()
        agree = halves.summary().loc["gamma"]
        assert (agree.splits == 11).all()
        assert agree.agreement[methods].round(2).tolist() == [0.61, 0.88, 1]
        table = robust.details().query("block == 'gamma'")
        ratio = table.width.unstack().pipe(lambda w: w.div(w.pop("asymptotic"), axis=0))
        assert ratio.min(axis=None) > 1 and ratio.loc["gamma[temperature]"].min() > 2
        assert (table.loc["gamma[wind_speed]"].lower.drop("asymptotic") < 0).all()
        assert (table.drop("gamma[wind_speed]").upper < 0).all()
        assert calibration.recommendation().startswith("The model is the trouble")
        checks = calibration.summary()
        passes = (checks.passes_simulation & checks.passes_halves).groupby("method").all()
        assert passes[passes].index.tolist() == ["jackknife"]
        assert checks.false_alarms.min() > 0.35
        for each in (*blocks.values(), lombardy.fit(cov="sandwich")):
            assert (each.interval().gamma.prod("ci_bound") < 0).values.tolist() == [0, 0, 1]
        assert drift.p_value.drop("gamma").max() < 0.05 < drift.p_value["gamma"]
        ratio = cost.width_ratio.unstack().jackknife[["a", "b", "intercept"]]
        assert ratio.round(2).between(1.1, 1.2).all()
    """,
    "07-is-it-the-network": """
        assert real.lower > 0.2 and ranks["true b = 0"] > 0.05 and ranks["true b = 0.2"] == 0.01
        assert after.p_value == 1 / (after.n + 1) and alarms["national"]["jackknife"] < 0.1
        assert (learned[hidden > 0] > 0).all() and hidden.sum() == 18
        false = learned[hidden == 0]
        assert 1 <= np.count_nonzero(false) <= 5 and np.abs(false).max() < 0.2
        assert alarms["plain"].min() > 0.85
        assert counts["blind"]["from node 0"] == 15 and counts["told"]["from node 0"] <= 1
        assert right < 13 and short.sum() - right <= 3
    """,
    "08-a-model-that-fits": """
        assert set(memory["plain"].to_series().nlargest(3).index) == {7, 14, 21}
        assert (memory["+ weekdays"][2:] > 0).all()
        assert memory["+ fading means"][2:].mean() < memory["+ weekdays"][2:].mean() / 2
        assert by_station.max() > 2 * np.sort(by_station)[-2] and by_week.max() > 2 * by_week.min()
        assert list(chosen.terms) == [bn.Seasonal(7), bn.Fading(3), bn.Common(lags=[1])]
        steps = scores.loc[["plain", "+ weekdays", "+ fading means", "+ errors"]]
        assert (steps.crps.diff()[1:] < 0).all() and (steps.pmse.diff()[1:3] < 0).all()
        assert abs(scores.pmse["+ errors"] / scores.pmse["+ fading means"] - 1) < 0.02
        assert np.allclose(scores.crps[["+ errors", "auto"]] / scores.crps["default"], 0.75, 0.04)
        noisiest = coverage.loc[by_station.idxmax().item()]
        assert noisiest["+ fading means"] < 0.5 and 0.75 < noisiest["+ errors"] < 0.87
        assert np.allclose(np.exp(effects.estimate[-2:]), [0.9, 0.8], atol=0.02)
        assert second.crps.idxmin() == "lag 7"
        assert abs(second.crps["lag 7"] / scores.crps["+ fading means"] - 1) < 0.02
        assert round(lockdown.estimate.item(), 2) == -0.06 and lockdown.upper.item() > 0
        assert (y.time >= np.datetime64("2020-03-08")).sum() == 12
    """,
    "09-counts": """
        assert absurd.min() < -300 and absurd.max() - absurd.min() > 900
        excess = groups["variance"].to_numpy() / mu
        assert 3 < excess[0] < 10 and (excess > 50).sum() > 6
        table = fit.summary()
        assert table.estimate[["a[1]", "b[1]", "trend"]].round(2).tolist() == [0.7, 0.02, -0.08]
        assert table.lower["b[1]"] > 0 and 90 < table.estimate["intercept"] < 115
        assert forecast.interval().sel(node="Vermont").isel(time=0).max() < 25
        assert chance.Texas.between(0.4, 0.6).all() and chance.Vermont.max() < 0.01
        assert round(understated.min()) == 7 and understated.max() > 30
        assert 0.15 < scores.coverage["Poisson"] < 0.25
        assert 0.85 < scores.coverage["negative binomial"] < scores.coverage["linear"]
        assert scores.crps.idxmin() == "negative binomial" and scores.crps.idxmax() == "linear"
        assert 1.7 < links.crps["log"] / links.crps["identity"] < 2.5
    """,
    "10-spillovers": """
        assert np.allclose(so_far.iloc[-1], M[:, 0], atol=0.005)
        assert by_hand.loc["total"].round(2).tolist() == [1.67, 3.33]
        error, peaks = fit.std_errors.b.item(), curves.idxmax()
        assert abs(peaks["likelihood"] - 0.4) < 2 * error < (peaks["least squares"] - 0.4) / 2
        assert abs(peaks["likelihood"] - fit.params.b.item()) < 0.001
        assert np.allclose(effects.summary().estimate, by_hand.stack(), rtol=0.06)
        assert round(a.plain.mean(), 2) == 0.24 and (a.plain > 0.3).mean() < 0.06
        assert abs(a.debiased.mean() - 0.3) < 3 * a.debiased.sem()
        before, after = without.params.b.values.ravel(), within.params.b.values.ravel()
        assert round(1 / (1 - before[0])) == 6 and 0.5 < after[0] < 0.6 and after[1] < before[1] / 2
        assert gains.idxmax().tolist() == ["middle", "middle"]
        assert 0.4 < covered["plain"] < 0.6 and covered["debiased"] > 0.89
        assert expected.loc["Indiana"].round(2).tolist() == [0.02, -0.03]
        assert abs(expected.loc["Oregon"].diff().iloc[-1]) < 0.005
    """,
}
