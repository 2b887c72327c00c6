"""`python -m ejslink`."""

from ejslink.cli import main

if __name__ == "__main__":
    main()
