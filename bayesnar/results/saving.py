"""Results as records of plain values, and back.

A result's record is the fields of its dataclass, less any underscore. So a change to those fields
is a change to the file format, and needs a step in ``io/storage/migrations.py``.
"""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, ClassVar, Union, get_args, get_origin, get_type_hints

from bayesnar import priors
from bayesnar.data.labels import as_labels
from bayesnar.exceptions import BayesNARWarning
from bayesnar.io.storage import netcdf
from bayesnar.noise.error_model import ErrorModel
from bayesnar.parts.distributions import Prior
from bayesnar.spec.catalogue import Catalogue
from bayesnar.spec.records import spec_from, spec_record
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import FilePath

_KEYS = {"spec": "model"}


class Saveable:
    """An object that `save` writes and `bayesnar.load` reads back."""

    _saved_as: ClassVar[str]

    def _saved(self) -> tuple[str, Any]:
        """Return the file's kind, and the dataclass or dict that it holds."""
        return self._saved_as, self

    def save(self, path: FilePath) -> None:
        """Write one netCDF file with the data, the model and the result. `bayesnar.load` reads it.

        Parameters
        ----------
        path
            The file, usually ending in ``.nc``. An earlier file there is replaced only once the new
            one is complete.

        Examples
        --------
        >>> import bayesnar as bn
        >>> network = bn.Network.banded(4, 1)
        >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
        >>> fit = bn.NAR(y, network).fit()
        >>> fit.save("fit.nc")
        >>> bn.load("fit.nc").summary().equals(fit.summary())
        True
        """
        kind, contents = self._saved()
        netcdf.write(path, kind, record_of(contents))


def _key(name: str) -> str:
    return _KEYS.get(name.lstrip("_"), name.lstrip("_"))


def record_of(value: Any, spec: Specification | None = None) -> Any:
    """Return plain values. A result within another leaves out the `spec` that they share."""
    match value:
        case Specification():
            return spec_record(value)
        case ErrorModel():
            return value.record()
        case Catalogue(variables, coords):
            labelled = {dim: netcdf.label_record(index) for dim, index in coords.items()}
            return {"variables": dict(variables), "coords": labelled}
        case BayesNARWarning():
            return [type(value).__name__, str(value)]
        case Prior():
            return {"distribution": type(value).__name__} | record_of(vars(value))
        case dict():
            return {key: record_of(each, spec) for key, each in value.items()}
        case tuple() | list():
            return [record_of(each, spec) for each in value]
    if not is_dataclass(value):
        return value
    values = {_key(each.name): getattr(value, each.name) for each in fields(value)}
    if values.get("model", spec) is spec:
        values.pop("model", None)
    return record_of(values, values.get("model", spec))


def restored(kind: Any, record: Any, spec: Any = None) -> Any:
    """Undo `record_of`, for a value of the type `kind`. Only a type decides what is built."""
    kind = get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind
    if record is None:
        return None
    if kind is ErrorModel:
        errors = spec.structure.restored(record)
        return errors.on(spec.design)
    if kind is Catalogue:
        coords = {dim: as_labels(index, dim) for dim, index in record["coords"].items()}
        return Catalogue({name: tuple(dims) for name, dims in record["variables"].items()}, coords)
    if kind == tuple[BayesNARWarning, ...]:
        known = {cls.__name__: cls for cls in BayesNARWarning.__subclasses__()}
        return tuple(known.get(name, BayesNARWarning)(text) for name, text in record)
    if kind is Prior and isinstance(record, dict):
        settings = {key: restored(Prior, each) for key, each in record.items()}
        distributions = {name: getattr(priors, name) for name in priors.__all__}
        return distributions[settings.pop("distribution")](**settings)
    if get_origin(kind) is dict:
        return {key: restored(get_args(kind)[1], each) for key, each in dict(record).items()}
    if kind is Prior or not (isinstance(kind, type) and is_dataclass(kind)):
        return record
    spec = spec_from(record["model"]) if "model" in record else spec
    hints = get_type_hints(kind)
    values = {}
    for name in (each.name for each in fields(kind)):
        if hints[name] is Specification:
            values[name] = spec
        elif _key(name) in record:
            values[name] = restored(hints[name], record[_key(name)], spec)
    return kind(**values)
