"""Open a saved result."""

from typing import Any

from bayesnar.exceptions import InputError
from bayesnar.model import NAR
from bayesnar.results import storage


def load(path: Any) -> Any:
    """Open a file that a result's ``save`` wrote. No code from the file is run.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> bn.load("fit.nc").params.identical(fit.params)
    True
    """
    kind, record = storage.read(path)
    try:
        return storage.rebuild(kind, record, NAR._of)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path} does not hold a valid saved {kind!r}: {error!r}.") from error
