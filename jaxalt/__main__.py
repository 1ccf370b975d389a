"""`python -m jaxalt`."""

from jaxalt._cli.main import console

if __name__ == "__main__":
    console()
