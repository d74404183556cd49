"""The parts that a candidate has beyond the first own and network lag."""

from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from typing import Any

from bayesnar.spec.specification import Specification
from bayesnar.terms.base import Term
from bayesnar.terms.common import Common
from bayesnar.terms.lags import Lags
from bayesnar.terms.mean import LAGS, Mean


@dataclass(frozen=True)
class Recipe:
    """Sets of lags, further terms, and (block, level) pairs. Recipes add up with ``+``."""

    own: tuple[int, ...] = ()
    network: tuple[int, ...] = ()
    common: tuple[int, ...] = ()
    exog: tuple[int, ...] = ()
    terms: tuple[Term, ...] = ()
    pooling: tuple[tuple[str, str], ...] = ()

    def __add__(self, other: "Recipe") -> "Recipe":
        return Recipe(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def options(self, exog_lag: int) -> dict[str, Any]:
        """Return the arguments of `NAR`, leaving out those that have their default."""
        terms = [*self.terms, *([Common(self.common)] if self.common else [])]
        lags = Lags(
            [1, *self.own], [1, *self.network], [exog_lag, *self.exog] if self.exog else None
        )
        default = Mean(1, 1, True, 1, tuple(terms)).pooling
        levels = dict.fromkeys(LAGS, "shared") | dict(self.pooling)
        options = {
            "lags": None if lags == Lags() else lags,
            "terms": terms,
            "pooling": {
                block: each for block, each in levels.items() if default.get(block, each) != each
            },
        }
        options = {name: each for name, each in options.items() if each}
        return options | ({} if self.exog or exog_lag == 1 else {"exog_lag": exog_lag})

    def mean(self, exog_lag: int) -> tuple[Mean, dict[str, str]]:
        """Return the terms, and each block's pooling."""
        options: dict[str, Any] = {"lags": Lags(), "exog_lag": 1, "terms": (), "pooling": {}}
        options |= self.options(exog_lag)
        pooling = options.pop("pooling")
        mean = Mean.read(intercept=True, periods=0, **options)
        return mean, mean.pooling | pooling

    def applied_to(self, spec: Specification) -> Specification:
        """Return the model with this mean."""
        mean, pooling = self.mean(spec.mean.exog_lags[0])
        return replace(spec, mean=replace(mean, link=spec.mean.link), pooling=pooling)


def written(value: Any) -> str:
    """Write an argument as a user would, without the settings that have their default."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{written(k)}: {written(v)}" for k, v in value.items()) + "}"
    if not is_dataclass(value) or isinstance(value, type):
        plain = isinstance(value, str) and value.isidentifier()
        return f'"{value}"' if plain else repr(value)
    settings = []
    for each in sorted(fields(value), key=lambda each: each.kw_only is True):
        setting = getattr(value, each.name)
        if each.name == "name" and replace(value, name="") == value:
            continue
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if setting != default:
            settings.append(("" if default is MISSING else f"{each.name}=") + written(setting))
    prefix = "bn." if type(value).__module__.partition(".")[0] == "bayesnar" else ""
    return f"{prefix}{type(value).__name__}({', '.join(settings)})"


def call_of(options: dict[str, Any], data: list[str]) -> str:
    """Write the call that builds a model from the user's ``y``, ``network`` and other `data`."""
    lines = ["y", "network", *(f"{name}={name}" for name in data)]
    lines += [f"{name}={written(value)}" for name, value in options.items()]
    return "bn.NAR(\n" + "".join(f"    {line},\n" for line in lines) + ")"
