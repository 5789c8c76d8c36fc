"""`python -m proxel`."""

from proxel.cli import main

if __name__ == "__main__":
    main(prog_name="proxel")
