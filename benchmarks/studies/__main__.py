"""Run the named studies, or all of them, and write their results into the manual."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from benchmarks.common import quiet

if __name__ == "__main__":
    known = [
        each.name
        for each in pkgutil.iter_modules([str(Path(__file__).parent)])
        if each.name[0] != "_"
    ]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    quiet()
    for name in names:
        importlib.import_module(f"benchmarks.studies.{name}").main()
