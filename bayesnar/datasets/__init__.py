"""Four real data sets, with their credit in ``.attrs``."""

from importlib.resources import files
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesnar.data import arguments
from bayesnar.data.network.network import Network

__all__ = ["load"]

_UNITS = {
    "no2": "µg/m³",
    "pm10": "µg/m³",
    "temperature": "°C",
    "humidity": "%",
    "wind_speed": "m/s",
    "precipitation": "mm",
}


def load(name: Literal["lombardy_air", "us_income", "us_hepatitis", "us_production"]) -> xr.Dataset:
    """Return an example data set over (``time``, ``node``).

    Parameters
    ----------
    name
        ``"lombardy_air"``: daily ``no2``, ``pm10`` and weather at 88 stations for 366 days, with
        ``latitude``, ``longitude`` and ``altitude``. About 3% of the pollutant values are missing,
        and a few are not positive.

        ``"us_income"``: yearly ``income`` per head in the 48 contiguous states from 1929 to 2009,
        and ``borders``, which is 1 where two states touch and serves as a network as it is.

        ``"us_hepatitis"``: yearly ``cases`` of hepatitis A in the same states from 1966 to 2011,
        with their ``borders``, ``population`` and ``weeks_reporting``. ``exposure`` is the
        population in millions times the share of the year that was reported. The cases of a year
        without any report are missing.

        ``"us_production"``: yearly ``output`` of the same states from 1970 to 1986, with their
        ``borders``, ``employment``, ``unemployment``, ``private_capital``, and public capital in
        ``highways``, ``water`` and ``other_public``.

    Returns
    -------
    xarray.Dataset
        Its series are over (``time``, ``node``). ``attrs["credit"]`` names their source.

    Examples
    --------
    >>> import bayesnar as bn
    >>> us = bn.datasets.load("us_income")
    >>> dict(us.income.sizes)
    {'time': 81, 'node': 48}
    >>> bn.Network.from_matrix(us.borders)
    Network(48 nodes, 214 directed edges, 0 without neighbours)
    """
    loaders = {
        "lombardy_air": _lombardy_air,
        "us_income": _us_income,
        "us_hepatitis": _us_hepatitis,
        "us_production": _us_production,
    }
    return loaders[arguments.choice(name, "The data set", loaders)]()


def _read(name: str, **options: Any) -> pd.DataFrame:
    with files(__package__).joinpath("files", f"{name}.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", **options)


def _lombardy_air() -> xr.Dataset:
    stations = _read("lombardy_stations", dtype={"station": object}).set_index("station")
    table = _read("lombardy_measurements", dtype={"station": object}, parse_dates=["date"])
    wide = table.pivot(index="date", columns="station")
    variables = {
        name: (
            ("time", "node"),
            wide[name][stations.index].to_numpy(float, copy=True),
            {"units": unit},
        )
        for name, unit in _UNITS.items()
    }
    coords = {name: ("node", stations[name].to_numpy(float, copy=True)) for name in stations}
    credit = (
        "A. Fassò, J. Rodeschini, A. Fusta Moro et al., 'Agrimonia: a dataset on livestock, "
        "meteorology and air quality in the Lombardy region, Italy', Scientific Data 10, 143 "
        "(2023), doi:10.5281/zenodo.7956006. Selected and rounded from the copy in the Python "
        "package geossm 2.1.0 (MIT licence, © 2025 Jacopo Rodeschini)."
    )
    axes = {"time": wide.index.to_numpy(), "node": stations.index.to_numpy(object)}
    return xr.Dataset(variables, axes | coords, {"credit": credit})


def _us_income() -> xr.Dataset:
    income = _read("us_income", index_col="year")
    states = income.columns.to_numpy(object)
    borders = Network.from_edges(_read("us_borders"), nodes=states, normalize=False)
    variables = {
        "income": (
            ("time", "node"),
            np.array(income, dtype=float),
            {"units": "current US dollars"},
        ),
        "borders": (("node", "neighbour"), borders.to_sparse().toarray()),
    }
    credit = (
        "The us_income example of libpysal 4.15.1 (BSD 3-clause licence, PySAL developers), from "
        "the Bureau of Economic Analysis, U.S. Department of Commerce."
    )
    coords = {"time": income.index.to_numpy(), "node": states, "neighbour": states}
    return xr.Dataset(variables, coords, {"credit": credit})


def _us_hepatitis() -> xr.Dataset:
    borders = _us_income().borders
    wide = _read("us_hepatitis").pivot(index="year", columns="state")
    series = {
        name: wide[name][borders.node.values].to_numpy(float, copy=True)
        for name in wide.columns.levels[0]
    }
    series["cases"][series["weeks_reporting"] == 0] = np.nan
    series["exposure"] = series["population"] / 1e6 * series["weeks_reporting"] / 52
    credit = (
        "Project Tycho (CC BY 4.0): W. G. van Panhuis, J. Grefenstette, S. Y. Jung et al., "
        "'Contagious diseases in the United States from 1888 to the present', NEJM 369, 2152-2158 "
        "(2013). Selected from the yearly sums in the R package dslabs (Artistic-2.0 licence, "
        "R. A. Irizarry and A. Gill). The borders are those of us_income."
    )
    variables = {name: (("time", "node"), values) for name, values in series.items()}
    return xr.Dataset(
        variables | {"borders": borders}, {"time": wide.index.to_numpy()}, {"credit": credit}
    )


def _us_production() -> xr.Dataset:
    borders = _us_income().borders
    wide = _read("us_production").pivot(index="year", columns="state")
    units = {"employment": "thousands", "unemployment": "%"}
    variables = {
        name: (
            ("time", "node"),
            wide[name][borders.node.values].to_numpy(float, copy=True),
            {"units": units.get(name, "millions of US dollars, at constant prices")},
        )
        for name in wide.columns.unique(0)
    }
    credit = (
        "A. H. Munnell with L. M. Cook, 'How does public infrastructure affect regional economic "
        "performance?', New England Economic Review, September 1990, 11-33. From the copy in the "
        "Python package linearmodels (NCSA licence, K. Sheppard). The borders are those of "
        "us_income."
    )
    return xr.Dataset(
        variables | {"borders": borders}, {"time": wide.index.to_numpy()}, {"credit": credit}
    )
