"""`mtdenoise reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from ..files.picture import FileError
from ..jobs.single import cause
from ..restore.settings import check_count
from .options import Quiet, Seed, path_option
from .pipeline import fail
from .terminal import Bar, say


def reproduce(
    out_dir: Annotated[
        Path, path_option("Where the report, figures and CSV data go.", None, metavar="DIR")
    ],
    images: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Clean images; the first is the one studied closely.",
            metavar="IMAGE",
            show_default="four samples",
        ),
    ] = None,
    seed: Seed = 0,
    quiet: Quiet = False,
) -> None:
    """Run all the paper's experiments with its exact settings, and write a report.

    Needs Matplotlib.
    """
    from ..jobs.plot import require_matplotlib
    from ..study.reproduce import reproduce_paper, stages
    from ..study.samples import paper_samples
    from ..study.subjects import load_grey

    require_matplotlib("reproduce")
    check_count("seed", seed, least=0)
    subjects = []
    for path in images or ():
        try:
            subjects.append((path.name, load_grey(path)))
        except (FileError, OSError, MemoryError) as error:
            fail(f"{path}: {cause(error)}")
    subjects = subjects or paper_samples()
    try:
        with Bar(stages(len(subjects)), quiet, "experiments") as bar:
            report = reproduce_paper(subjects, out_dir, seed, bar, protected=images or ())
    except (FileError, OSError) as error:
        fail(f"{out_dir}: {cause(error)}")
    if not quiet:
        say(f"Wrote {report}, with its figures and data beside it.")
