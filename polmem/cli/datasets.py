"""``polmem datasets``: list the public data, or fetch some and print their paths."""

import sys
from argparse import ArgumentParser, Namespace
from itertools import groupby


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of ``polmem datasets``."""
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="data sets to fetch; with none, list them all"
    )


def run(arguments: Namespace) -> None:
    """List or fetch. Only paths go to standard output, so that a shell can use them."""
    from polmem.datasets import catalog, fetch

    for name in arguments.names:
        print(fetch(name))
    if arguments.names:
        for credit in dict.fromkeys(catalog()[name].credit for name in arguments.names):
            print(f"Please credit: {credit}.", file=sys.stderr)
        return
    for credit, datasets in groupby(catalog().values(), key=lambda dataset: dataset.credit):
        print(f"{credit}:")
        for dataset in datasets:
            print(f"  {dataset.name:25}{dataset.description}")
    print("\nFetch one with: polmem datasets NAME")
