"""Bring the record of a file of an earlier format version up to this one's."""

from bayesnar.io.storage.netcdf import Record


def migrated(kind: str, record: Record, version: int) -> Record:
    """Return the record as the current format has it, by one step for each version since."""
    for step in (_from_format_1, _from_format_2)[version - 1 :]:
        for own_kind, own in _within(kind, record):
            step(own_kind, own)
    return record


def _within(kind: str, record: Record) -> list[tuple[str, Record]]:
    """Return a result's record, and those of the results that it holds, each after its kind."""
    held = []
    if kind == "bootstrap":
        held = [("fit", record["fit"])]
    elif kind == "posterior" and record.get("sampled"):
        held = [("posterior", record["sampled"])]
    elif kind == "calibration" and record.get("agreement"):
        held = [("agreement", record["agreement"])]
    elif kind == "comparison":
        held = [(saved_as, own) for _, _, saved_as, own in record["results"]]
    return [(kind, record), *(each for pair in held for each in _within(*pair))]


def _from_format_1(kind: str, record: Record) -> None:
    if "model" in record:
        record["model"] = _model_from_format_1(record["model"])
    match kind:
        case "fit":
            record["cov"] = {"kind": record["cov"]}
        case "posterior":
            record["values"] = record["error_draws"]
        case "derived":
            record["estimate"], record["std_errors"], record["draws"] = record["arrays"]


def _model_from_format_1(model: Record) -> Record:
    errors = model["errors"]["kind"]
    given = model["errors"].get("arguments")
    if given is not None:
        if given.get("phi"):
            given["phi"] = {"network": given["phi"], "nodes": model["nodes"]}
        name = {"sar": "SAR", "factor": "Factor", "known": "Known"}[errors]
        errors = {"class": f"bayesnar.{name}", "fields": given}
    del model["terms"]["networks"], model["terms"]["covariates"]
    return model | {"errors": errors, "source": "", "missing": {}, "idle": []}


def _from_format_2(kind: str, record: Record) -> None:
    if kind == "fit":
        record["conditional_sd"] = record.pop("spreads", None)
    if not record.get("model"):
        return
    # Counts were a kind of noise, and their link belonged to the terms.
    model = record["model"]
    link = model["terms"].pop("link", None)
    model["family"] = {"class": "bayesnar.NormalFamily", "fields": {}}
    match model["errors"]:
        case {"class": "bayesnar.Counts", "fields": counts}:
            name = {"poisson": "Poisson", "negative_binomial": "NegativeBinomial"}[counts["family"]]
            fields = {"link": link, "dispersion": counts["dispersion"]}
            model["family"] = {"class": f"bayesnar.{name}", "fields": fields}
            model["errors"] = counts["copula"]
