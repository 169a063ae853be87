"""`python -m gridhorizon` is the `gridhorizon` command."""

from _gridhorizon_start import command

if __name__ == "__main__":
    command()
