"""What 199 placebos of Lombardy cost."""

from collections.abc import Iterator

import bayesnar as bn
from benchmarks.speed.measure import by_turns, row
from benchmarks.studies.filling import series


def ratios() -> Iterator[dict[str, str]]:
    """Yield their time on one core over a plain fit's."""
    y, network, _ = series("lombardy")
    model = bn.NAR(y, network)
    jobs = {"the model's own interval": ["asymptotic"], "the jackknife too": None}
    (plain, *others), _ = by_turns(
        [
            lambda: bn.NAR(y, network).fit(),
            *(
                lambda methods=methods: bn.placebo(model, methods=methods, n_jobs=1, progress=False)
                for methods in jobs.values()
            ),
        ],
        3,
    )
    for name, seconds in zip(jobs, others, strict=True):
        work = f"199 placebos, with {name}: time"
        yield row(work, f"{seconds:.1f} s", f"a plain fit, {plain:.3f} s", seconds / plain)
