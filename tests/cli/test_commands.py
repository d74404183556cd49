import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.cli import main
from tests import towns
from tests.cases import make_case


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, network, exog = make_case(gaps=0.02).labelled()
    y.to_csv("series.csv")
    network.to_csv("matrix.csv")
    exog["rain"].to_csv("rain.csv")
    network.rename_axis(index="target", columns="source").stack().rename("weight").loc[
        lambda w: w > 0
    ].to_csv("edges.csv")
    pd.concat(
        {
            name: each.rename_axis(columns="site").stack()
            for name, each in ({"no2": y} | exog).items()
        },
        axis=1,
    ).to_parquet("long.parquet")
    return y, network, exog


def run(capsys, line):
    status = main(line.split())
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    "inputs",
    [
        "series.csv --matrix matrix.csv --exog rain.csv",
        "long.parquet --edges edges.csv --directed --value no2 --covariates rain",
    ],
)
def test_fit_gives_what_python_does_in_every_format(data, capsys, inputs):
    y, network, exog = data
    expected = (
        bn.NAR(y, network, exog={"rain": exog["rain"]}, lags=(2, 1), errors="factor")
        .fit("ols", ridge=0.1)
        .summary()
    )
    line = f"fit {inputs} --lags 2,1 --errors factor --method ols --ridge 0.1"
    status, out, _ = run(capsys, f"{line} --format csv --save fit.nc")
    assert status == 0
    assert_allclose(pd.read_csv(io.StringIO(out), index_col=0).loc[expected.index], expected)
    assert_allclose(bn.load("fit.nc").summary(), expected)
    assert_allclose(
        pd.DataFrame(json.loads(run(capsys, f"{line} --format json")[1])).set_index("parameter"),
        expected,
    )
    assert run(capsys, f"{line} --out fit.xlsx")[:2] == (0, "")
    assert_allclose(pd.read_excel("fit.xlsx", index_col=0), expected)
    assert "gamma[rain]" in run(capsys, line)[1]


def test_coordinates_and_isolates(data, capsys):
    pd.DataFrame({"station": data[0].columns, "lat": range(40, 46), "lon": 9}).to_csv(
        "points.csv", index=False
    )
    assert run(capsys, "fit series.csv --coordinates points.csv --k 2")[0] == 0
    Path("few.csv").write_text("source,target\nn0,n1\nn2,n3\nn3,n4\n")
    assert "--allow-isolates" in run(capsys, "fit series.csv --edges few.csv")[2]
    with pytest.warns(bn.IsolateWarning):
        bn.NAR(data[0], bn.io.read_edges("few.csv", nodes=data[0].columns))
    command = [
        sys.executable,
        "-m",
        "bayesnar",
        "fit",
        "series.csv",
        "--edges",
        "few.csv",
        "--allow-isolates",
        "--format",
        "json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr.startswith("bayesnar: IsolateWarning: ")
    assert {
        "parameter": "b[n5, 1]",
        "estimate": None,
        "std_error": None,
        "lower": None,
        "upper": None,
    } in json.loads(done.stdout)


@pytest.mark.slow
def test_compare_writes_the_report_and_keeps_progress_off_standard_output(data, capsys):
    status, out, err = run(
        capsys,
        "compare series.csv --matrix matrix.csv --replicates 30 --draws 30 --sampler gibbs "
        "--calibrate 4 --seed 1 --format csv --out r.html",
    )
    assert (status, "Bootstrap" in err) == (0, True)
    assert set(pd.read_csv(io.StringIO(out)).method) == {"asymptotic", "bootstrap", "posterior"}
    assert "Which interval to report" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit series.csv", "--edges"),
        ("fit absent.csv --matrix matrix.csv", "absent.csv"),
        ("fit . --matrix matrix.csv", "directory"),
        ("fit series.csv --matrix edges.csv", "matrix needs"),
        ("fit series.csv --edges matrix.csv", "--matrix"),
        ("fit series.csv --edges edges.csv", "--directed"),
        ("fit series.csv --matrix matrix.csv --lags two", "'two'"),
        ("fit series.csv --matrix matrix.csv --lags 500", "too few periods"),
        ("fit series.csv --matrix matrix.csv --ridge -1", "at least 0"),
        ("fit series.csv --matrix matrix.csv --k 3", "--coordinates"),
        ("fit series.csv --matrix matrix.csv --method gls", "--method egls"),
        ("fit series.csv --matrix matrix.csv --out series.csv", "already an input"),
        ("compare series.csv --matrix matrix.csv --out absent/r.html", "folder does not exist"),
        ("fit long.parquet --matrix matrix.csv", "--value"),
        ("fit series.csv --matrix matrix.csv --value n0", "--value is for a long table"),
        ("fit series.csv --matrix matrix.csv --blocks 5", "--blocks is for --cov jackknife"),
        ("fit series.csv --matrix matrix.csv --cov hac --bandwidth -1", "--bandwidth must"),
        ("fit series.csv --matrix matrix.csv --method ols --iterate", "leave --iterate out"),
        ("fit series.csv --matrix matrix.csv --exog-lag -1", "--exog-lag must"),
        ("compare series.csv --matrix matrix.csv --replicates 1", "--replicates must"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(data, capsys, line, message):
    status, out, err = run(capsys, line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_has_an_example(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--help"])
    assert "bayesnar fit series.csv --edges" in capsys.readouterr().out


def test_importing_loads_no_heavy_library():
    script = (
        "import sys, bayesnar; print(*(m for m in ('pymc', 'matplotlib', 'arviz', 'numba', "
        "'sklearn') if m in sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.strip()
        == ""
    )


def test_a_missing_extra_is_named(data, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    status, _, err = run(capsys, "fit long.parquet --matrix matrix.csv")
    assert (status, "'files' extra" in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--cov hac --bandwidth 3", {"cov": "hac", "bandwidth": 3}),
        ("--cov jackknife --blocks 5", {"cov": "jackknife", "blocks": 5}),
        ("--cov jackknife --blocks auto", {"cov": "jackknife", "blocks": "auto"}),
        ("--iterate", {"iterate": True}),
    ],
)
def test_the_flags_of_a_fit_are_pythons_arguments(data, capsys, flags, options):
    expected = bn.NAR(*data[:2]).fit(**options).summary()
    out = run(capsys, f"fit series.csv --matrix matrix.csv --format csv {flags}")[1]
    assert_allclose(pd.read_csv(io.StringIO(out), index_col=0), expected, rtol=1e-6)
    assert not np.allclose(bn.NAR(*data[:2]).fit().summary(), expected)


@pytest.mark.filterwarnings("ignore::bayesnar.ConvergenceWarning")
@pytest.mark.slow
def test_compare_gives_the_intervals_that_hold_when_the_model_is_wrong(data, capsys):
    status, out, _ = run(
        capsys,
        "compare series.csv --matrix matrix.csv --scheme block --blocks 8 --adjusted --agreement "
        "--replicates 30 --draws 30 --sampler gibbs --errors iid --seed 1 --save all.nc",
    )
    model, quiet = bn.NAR(*data[:2], errors="iid"), {"seed": 1, "progress": False}
    expected = bn.compare(
        bootstrap=model.fit().bootstrap(30, scheme="block", blocks=8, **quiet),
        adjusted=model.sample(30, sampler="gibbs", **quiet).adjusted(blocks=8),
    ).summary()
    assert status == 0
    found = bn.load("all.nc").summary()
    assert_allclose(found.loc[expected.index, "mean_width"], expected["mean_width"])
    assert "halves" in out
    assert "--calibrate" in out


def test_standard_error_says_what_was_understood(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    months = pd.date_range("2017-03-01", periods=40, freq="MS")
    table = towns.long(Y=months.year, M=months.month).drop(9)
    table.loc[100, "value"] = -1e30
    table.to_csv("long.csv", index=False)
    towns.EDGES.to_csv("edges.csv", index=False)
    inputs = "long.csv --edges edges.csv --time Y --time M"
    assert run(capsys, f"fit --missing -1e30 M {inputs}")[2].splitlines()[-3:] == [
        "bayesnar: columns: time from 'Y' + 'M'; nodes from 'station'; values from 'value'",
        "bayesnar: time: 2017-03-01 to 2020-06-01, step 1 month",
        "bayesnar: data: 5 nodes, 40 periods, 2 gaps, 191 equations",
    ]
    assert "pass --missing -1e+30" in run(capsys, f"fit {inputs}")[2]
    assert "--missing" not in run(capsys, f"fit {inputs} --missing")[2]


def test_a_series_that_the_network_lacks_is_named_as_such_even_if_it_is_constant(data, capsys):
    data[0].assign(World=1.0).to_csv("more.csv")
    line = "fit more.csv --matrix matrix.csv"
    assert "'World'. Rename them, or pass --drop-unknown" in run(capsys, line)[2]
    assert (
        run(capsys, f"{line} --drop-unknown")[1] == run(capsys, line.replace("more", "series"))[1]
    )


def test_advice_names_flags_and_leaves_labels_alone(data, capsys):
    y = data[0].interpolate().bfill().rolling(4).mean().rename(columns={"n0": "cov='hac'"})
    y.to_csv("smooth.csv")
    assert "\"cov='hac'\"" in run(capsys, "fit smooth.csv --matrix matrix.csv")[2]
    y.set_axis(data[0].columns, axis=1).to_csv("smooth.csv")
    assert "Use --cov jackknife" in run(capsys, "fit smooth.csv --matrix matrix.csv")[2]


def test_the_flags_of_the_parts_give_the_model_that_python_builds(data, capsys):
    y, network, exog = data
    model = bn.NAR(
        y,
        network,
        exog={"rain": exog["rain"]},
        transform="diff",
        lags=bn.Lags(own=[1, 3], exog=[0, 1]),
        terms=[bn.Seasonal(7, 1), bn.Fading(4), bn.Trend(), bn.Neighbours("rain"), bn.Common([2])],
        pooling={"a": "partial", "b": "shared"},
        errors=bn.Errors(spatial=True, node_variances=True, tails="student"),
    )
    status, out, _ = run(
        capsys,
        "fit series.csv --matrix matrix.csv --exog rain.csv --transform diff --own-lags 1,3 "
        "--exog-lags 0,1 --seasonal 7:1 --fading 4 --trend --neighbours rain --common 2 "
        "--partial a --shared b --spatial --node-variances --tails student --format csv",
    )
    found, expected = pd.read_csv(io.StringIO(out), index_col=0), model.fit().summary()
    assert (status, list(found.index)) == (0, list(expected.index))
    assert_allclose(found, expected, rtol=1e-5)


def test_auto_says_what_it_chose_and_forecasts_as_python_does(data, capsys):
    line = "forecast series.csv --matrix matrix.csv --auto --steps 3 --seed 1 --prob 0.8"
    status, out, err = run(capsys, f"{line} --format csv")
    model = bn.auto(*data[:2])
    assert (status, model.choice.call in err) == (0, True)
    table, forecast = pd.read_csv(io.StringIO(out)), model.fit().forecast(3, seed=1, draws=2000)
    assert list(table) == ["time", "node", "forecast", "lower", "upper"]
    assert (table.time[0], table.node[1]) == ("2021-05-20", "n1")
    assert_allclose(table.forecast, forecast.mean.values.ravel(), rtol=1e-5)
    assert_allclose(table[["lower", "upper"]], forecast.interval(0.8).values.reshape(-1, 2), 1e-5)


def test_a_forecast_takes_later_covariates_from_the_rows_after_the_series(data, capsys):
    y, network, exog = data
    y[:-2].reindex(y.index).to_csv("series.csv")
    line = "forecast series.csv --matrix matrix.csv --exog rain.csv --seed 1 --format csv"
    table = pd.read_csv(io.StringIO(run(capsys, f"{line} --steps 3")[1]))
    rain = {"rain": exog["rain"]}
    expected = bn.NAR(y[:-2], network, exog=rain).fit().forecast(3, exog=rain, seed=1, draws=2000)
    assert_allclose(table.forecast, expected.mean.values.ravel(), rtol=1e-6)
    status, _, err = run(capsys, f"{line} --steps 4")
    assert status == 2
    assert "needs 'rain' at the periods 2021-05-20. Pass them as --exog" in err


def test_an_edge_list_may_change_over_time(data, capsys):
    edges = pd.read_csv("edges.csv")
    later = edges.assign(weight=edges.weight[::-1].to_numpy(), day="2021-04-10")
    both = pd.concat([edges.assign(day="2021-03-01"), later])
    both.to_csv("edges.csv", index=False)
    network = bn.Network.from_edges(both, weight="weight", directed=True, time="day")
    line = "fit series.csv --edges edges.csv --directed --errors iid --format csv"
    found = pd.read_csv(io.StringIO(run(capsys, f"{line} --edge-time day")[1]), index_col=0)
    assert_allclose(found, bn.NAR(data[0], network, errors="iid").fit().summary())
    assert "--edge-time" in run(capsys, line)[2]
    assert "--edge-time" in run(capsys, f"{line} --edge-time week")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--auto --lags 2 --trend", "--auto already settles --lags and --trend"),
        ("--errors sar --volatility", "--errors already settles --volatility"),
        ("--lags 2 --own-lags 1,7", "--lags already settles --own-lags"),
        ("--shared a --partial a", "both name a"),
        ("--shared c", "'c'"),
        ("--seasonal weekly", "not a period such as 7"),
        ("--steps 0", "steps must be"),
    ],
)
def test_flags_that_contradict_each_other_are_refused(data, capsys, flags, message):
    status, _, err = run(capsys, f"forecast series.csv --matrix matrix.csv {flags}")
    assert (status, message in err) == (2, True), err


def test_powers_named_seasons_and_horizons_are_pythons(data, capsys):
    y, network, _ = data
    np.exp(y).to_csv("series.csv")
    line = "fit series.csv --matrix matrix.csv --format csv"
    table = pd.read_csv(io.StringIO(run(capsys, f"{line} --transform 0.25 --seasonal week:1")[1]))
    model = bn.NAR(np.exp(y), network, transform=0.25, terms=[bn.Seasonal("week", 1)])
    assert_allclose(table.estimate, model.fit().summary().estimate, rtol=1e-5)
    chosen = bn.auto(np.exp(y), network, transform="auto", horizon=2).choice
    assert repr(chosen) in run(capsys, f"{line} --auto --transform auto --horizon 2")[2]
    status, _, err = run(capsys, f"{line} --horizon 2")
    assert (status, "need --auto" in err) == (2, True)
