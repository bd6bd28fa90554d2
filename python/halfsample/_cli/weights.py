"""halfsample weights"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from halfsample._base.checks import seed_or_new
from halfsample._cli.design import Scheduler
from halfsample._cli.output import print_message, print_result
from halfsample._cli.recipe import read_recipe
from halfsample._data.batches.cluster import connected


def weights(
    recipe: Annotated[Path, Argument(help="A TOML file that names the data, design, steps and output.")],
    scheduler: Scheduler = None,
) -> None:
    """Produce final and replicate weights from a recipe, and report on each step."""
    plan = read_recipe(recipe)
    output = dict(plan.output)
    with connected(scheduler) as client:
        design = plan.weighted_design(client)
        report = design.weighting_report()
        if output.get("shuffle") is True:
            # The seed is settled here so that the report can record it.
            output["seed"] = seed_or_new(output.get("seed", design.seed))
            report._summary["shuffled"] = f"seed {output['seed']}"
        if design.coefficients is None:
            print_message("Warning: The file will have no replicate weights. For them, set design.method.")
        design.write_weights(**output)
    print_result(repr(report))
    print_message(f"Wrote {output['path']}.")
    if plan.report:
        report.write_html(plan.report)
        print_message(f"Wrote {plan.report}.")
