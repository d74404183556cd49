"""``python -m bayesnar``."""

from bayesnar.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
