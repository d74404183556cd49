"""When draws are not to be trusted (the thresholds of Vehtari et al. 2021)."""

import pandas as pd

from bayesnar.exceptions import BayesNARWarning, ConvergenceWarning

MOST_R_HAT = 1.01
LEAST_ESS_A_CHAIN = 100


def convergence_warnings(
    table: pd.DataFrame, divergences: int, chains: int
) -> list[BayesNARWarning]:
    """Return one warning that lists every sign of trouble, if there is any."""
    faults = []
    if divergences:
        faults.append(f"{divergences} transitions diverged (raise target_accept)")
    if table["r_hat"].isna().all():
        faults.append("there are too few draws to check them")
    elif table["r_hat"].max() > MOST_R_HAT:
        faults.append(
            f"R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()}, above {MOST_R_HAT}"
        )
    for kind in ("bulk", "tail"):
        sizes = table[f"ess_{kind}"]
        if sizes.min() < LEAST_ESS_A_CHAIN * chains:
            faults.append(
                f"the {kind} ESS is {sizes.min():.0f} for {sizes.idxmin()}, below "
                f"{LEAST_ESS_A_CHAIN * chains}"
            )
    if not faults:
        return []
    return [
        ConvergenceWarning(
            f"The draws may not represent the posterior: {'; '.join(faults)}. Use more draws or "
            "tuning, or the other sampler."
        )
    ]
