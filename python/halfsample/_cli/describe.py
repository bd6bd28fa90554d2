"""halfsample describe"""

from halfsample import Design
from halfsample._cli.output import print_result
from halfsample._inference.results import design_summary


def describe(design: Design) -> None:
    """Show a design's structure and its problems."""
    print_result(design_summary.described(design._sample, design._method))
