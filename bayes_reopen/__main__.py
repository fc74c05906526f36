"""Runs the command line, as `python -m bayes_reopen`."""

from bayes_reopen.cli.main import main

if __name__ == "__main__":
    main()
