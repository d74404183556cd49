"""When draws are not to be trusted (the thresholds of Vehtari et al. 2021)."""

import pandas as pd

from bayesnar.exceptions import BayesNARWarning, ConvergenceWarning, Option, Phrase
from bayesnar.spec import remedies

MOST_R_HAT = 1.01
LEAST_ESS_A_CHAIN = 100


def convergence_warnings(
    table: pd.DataFrame, divergences: int, chains: int, gibbs_applies: bool = False
) -> list[BayesNARWarning]:
    """Return one warning that lists every sign of trouble, if there is any.

    `gibbs_applies` says that the draws are NUTS's, and that the Gibbs sampler covers the model.
    """
    faults = []
    if divergences:
        faults.append(f"{divergences} transitions diverged")
    if table["r_hat"].isna().all():
        faults.append("there are too few draws to check them")
    elif table["r_hat"].max() > MOST_R_HAT:
        worst = table["r_hat"].idxmax()
        faults.append(f"R-hat is {table['r_hat'].max():.4g} for {worst}, above {MOST_R_HAT}")
    for kind in ("bulk", "tail"):
        sizes = table[f"ess_{kind}"]
        if sizes.min() < LEAST_ESS_A_CHAIN * chains:
            faults.append(
                f"the {kind} ESS is {sizes.min():.0f} for {sizes.idxmin()}, below "
                f"{LEAST_ESS_A_CHAIN * chains}"
            )
    if not faults:
        return []
    longer = Phrase("raise ", Option("draws"))
    finer = Phrase("raise ", Option("target_accept")) if divergences else None
    gibbs = Phrase("use ", Option("sampler", "gibbs")) if gibbs_applies else None
    return [
        ConvergenceWarning(
            f"The draws may not represent the posterior: {'; '.join(faults)}.",
            remedies.advice(finer, longer, gibbs),
        )
    ]
