"""`python -m sccp` is the `sccp` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
