"""Lets `python -m tailcap` run the command line."""

from tailcap.cli import main

if __name__ == "__main__":
    main()
