"""Makes ``python -m lqopt`` the command line."""

from lqopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
