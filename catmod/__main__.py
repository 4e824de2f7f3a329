"""`python -m catmod`."""

from catmod.cli import main

if __name__ == "__main__":
    main()
