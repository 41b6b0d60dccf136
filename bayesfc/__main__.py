"""`python -m bayesfc`."""

from bayesfc.cli import main

if __name__ == "__main__":
    main()
