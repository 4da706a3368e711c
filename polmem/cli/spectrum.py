"""``polmem spectrum``: visibilities at several frequencies in; indices and the core shift out."""

import json
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from polmem.cli.bands import add_band_arguments, alignment_facts, fit_bands, rotation_facts
from polmem.cli.image import add_settings, read_settings


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of the fit, and then those of the imaging."""
    add_band_arguments(parser, "OUT.png and the core shift, OUT.ecsv, go beside it", sigmas=5.0)
    add = parser.add_argument
    add("--cells", type=int, metavar="N", help="the most cells in the sky; fewer are quicker")
    add("--rotation-measure", action="store_true", help="map that too, and draw it in OUT_rm.png")
    add_settings(parser)


def run(arguments: Namespace) -> None:
    """Fit the bands, and write the maps, the table and the pictures."""
    from polmem import analysis, plots
    from polmem.analysis.components.tables import plain_rows
    from polmem.analysis.spectra.spectral_map import core_shift_bytes
    from polmem.cli.outputs import check_outputs, picture_beside
    from polmem.io.atomic import atomic_write
    from polmem.plots.display import png_bytes

    settings, output = read_settings(arguments), arguments.output
    beside = [picture_beside(output), output.parent / f"{output.stem}.ecsv"]
    beside += [output.parent / f"{output.stem}_rm.png"] * arguments.rotation_measure
    check_outputs([output, *beside], arguments)
    own = {"cells": arguments.cells, "rotation_measure": arguments.rotation_measure}
    found = fit_bands(analysis.spectral_index, arguments, settings, **own)
    contents = [png_bytes(plots.spectral_index(found)), core_shift_bytes(found)]
    if found.rotation:
        contents.append(png_bytes(plots.rotation_measure(found.rotation)))
    with ExitStack() as stack:  # None takes its name until all are complete.
        for path, content in zip(beside, contents, strict=True):
            stack.enter_context(atomic_write(path, overwrite=arguments.overwrite)).write(content)
        found.write(output, overwrite=arguments.overwrite)

    if not arguments.json:
        print(found.summary(), f"Wrote {output}, {', '.join(map(str, beside))}", sep="\n")
        return
    core, jet = found.core_and_jet()
    facts = {
        "frequencies_hz": found.frequencies.tolist(),
        "pixels": found.counts(),
        "core_index": core,
        "jet_index": jet,
        "core_shift": plain_rows(found.core_shift),
        "misfit": found.misfit.tolist(),
        "rotation": found.rotation and rotation_facts(found.rotation),
        **alignment_facts(found),
        "warnings": found.warnings,
    }
    print(json.dumps(facts, indent=2))
