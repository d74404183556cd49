"""What each notebook's prose says, as checks that run in its kernel after its last cell."""

CLAIMS = {
    "1-first-analysis": """
        ends = comparison.intervals.gamma
        assert (ends.sel(covariate=["temperature", "humidity"]) < 0).all()
        holds_zero = ends.sel(covariate="wind_speed").prod("ci_bound") < 0
        assert holds_zero.method[holds_zero].values.tolist() == ["bootstrap"]
        pairs = comparison.disagreements().query("block == 'gamma'")
        assert (pairs[["first", "second"]] == "bootstrap").any(axis=1).all()
        assert "serial correlation" in comparison.explain().causes
        agree = halves.summary().loc["gamma"]
        assert (agree.splits == 11).all()
        assert agree.agreement["asymptotic"] < 0.75 < agree.agreement["bootstrap"] < 0.9
        assert agree.agreement["jackknife"] >= 0.95
        assert calibration.recommendation().methods["gamma"] == "jackknife"
        ends = jackknife.interval().gamma
        assert (ends.sel(covariate=["temperature", "humidity"]) < 0).all()
        assert ends.sel(covariate="wind_speed").prod() < 0
    """,
    "2-stability": """
        assert (process.a[0].item(), process.b[0].item()) == (0.5, 0.6)
        for each in (process.stability(), model.fit().stability()):
            assert each.spectral_radius < 1 < each.row_sum_bound
        assert process.impulse_response(60, source=1)[-1].max() < 0.05
    """,
    "3-modelling-the-errors": """
        assert truth.rho == 0.8
        trio = bn.compare(OLS=model.fit("ols"), GLS=known.fit("gls"), EGLS=model.fit("egls"))
        ratio = trio.summary().width_ratio.unstack()
        assert (ratio.GLS[["a", "b"]] < 0.9).all() and ratio.GLS["intercept"] > 0.9
        assert (ratio.EGLS / ratio.GLS - 1)[["a", "b"]].abs().max() < 0.05
        table = bn.compare(**fits).details().query("block == 'b'").droplevel("parameter")
        assert 0.2 < table.width["OLS, iid assumed"] / table.width["OLS"] < 0.3
        assert table.width[["EGLS, SAR", "EGLS, factor"]].max() < table.width["OLS"]
        assert table.estimate["OLS"] > table.upper[["EGLS, SAR", "EGLS, factor"]].max()
        assert fits["EGLS, factor"].diagnose().p_value["OLS against EGLS"] <= 0.05
    """,
    "4-ridge-is-a-prior": """
        assert abs((fit.params.b - post.params.b) / post.std_errors.b).max() < 0.1
        assert (post.std_errors.b > fit.std_errors.b).all()
        assert len(wide) == 40
        table = calibration.summary().loc["b"]
        assert table.coverage["ridge EGLS"] < 0.7 < table.coverage["ridge prior"]
        assert table.mean_width.idxmin() == "hierarchical" and table.coverage["hierarchical"] > 0.93
    """,
    "5-when-intervals-lie": """
        table = coverage.unstack("method")
        assert table.loc["heavy tails"].min(axis=None) > 0.85
        wrong = table.loc["wrong errors", "b"]
        assert wrong[["asymptotic", "posterior"]].max() < 0.85
        assert wrong[["sandwich", "bootstrap", "jackknife"]].min() > 0.85
        assert table.loc["wrong W"].loc[["a", "b"]].max(axis=None) < 0.3
        near_root = table.loc["near a unit root", "a"]
        assert near_root["asymptotic"] < 0.85 and near_root["bootstrap"] > 0.9
    """,
    "6-seasons": """
        assert all(abs(each.y.notnull().any("node").sum() - 88) < 5 for each in seasons.values())
        assert all(test.scores.sizes["time"] == 20 for test in tests.values())
        assert errors.idxmin().nunique() > 1
        assert (errors.loc["NAR"] / errors.loc["ar"]).between(0.9, 1.1).all()
    """,
    "7-your-own-data": """
        assert len(model.nodes) == 6
        assert fit.diagnose().p_value["serial correlation"] <= 0.05
        assert np.corrcoef(middle, cycle.iloc[:7])[0, 1] > 0.95
    """,
}
