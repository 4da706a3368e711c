"""``polmem restore``: a result in; a map in Jy per beam, or a Difmap model, out."""

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

from polmem.cli import maps
from polmem.core.errors import OptionError


def add_arguments(parser: ArgumentParser) -> None:
    """Add the input, and the choice of residuals."""
    parser.add_argument("files", nargs=1, metavar="RESULT", help="a result, a model or any image")
    what = "the map; or with the suffix .mod, the model of Stokes I for Difmap"
    maps.add_map_arguments(parser, "OUT.fits", what, "the fitted beam by default")
    parser.add_argument("--no-residuals", action="store_true", help="do not add the residuals")


def run(arguments: Namespace) -> None:
    """Write the map or the model that the suffix asks for."""
    from polmem.io.images.files import is_model_name

    maps.check_files(arguments)
    if is_model_name(arguments.output):
        _write_model(arguments)
    else:
        maps.check_fits_name(arguments.output, ", or in .mod for a Difmap model")
        _write_map(arguments)


def _write_map(arguments: Namespace) -> None:
    from polmem.analysis.jets.maps import noisy_hdu
    from polmem.analysis.jets.measurement import map_facts
    from polmem.analysis.jets.restoring import restored
    from polmem.imaging.result.residuals import jansky_text
    from polmem.io.fits_writing import write_hdus

    def draw() -> Any:
        from polmem.plots.measured import restored_map

        return restored_map(sky.image, sky.noise, sky.pol_noise, simulated=sky.simulated)

    (file,) = arguments.files
    with maps.working_on(file) as warnings:
        sky = restored(file, arguments.beam, residuals=not arguments.no_residuals)
        maps.write_all(arguments, partial(write_hdus, [noisy_hdu(sky)]), draw)
    flux, peak = sky.image.flux, float(sky.image.i.max() * sky.per_beam)
    facts = map_facts(sky.image, sky.noise, sky.pol_noise) | {"flux_jy": flux, "peak_jy": peak}
    text = f"Restored at {sky.beam}: {jansky_text(flux)}, peak {jansky_text(peak)}/beam"
    noise = f", noise {jansky_text(sky.noise)}/beam" if sky.noise else ""
    maps.report(arguments, facts, text + noise, warnings)


def _write_model(arguments: Namespace) -> None:
    from dataclasses import replace

    from polmem import plots
    from polmem.analysis.jets.maps import NoisyImage, opened_image
    from polmem.imaging.result.residuals import jansky_text
    from polmem.imaging.result.result import Result

    (file,) = arguments.files
    if arguments.beam is not None:
        raise OptionError(f"{arguments.output} is to be a Difmap model, which takes no --beam.")
    with maps.working_on(file) as warnings:
        found = opened_image(file)
        if isinstance(found, Result):
            found = found.apparent  # Difmap compares the model with the visibilities.
        model = replace(found.image if isinstance(found, NoisyImage) else found, p=None, v=None)
        maps.write_all(arguments, model.write, lambda: plots.image(model))
    text = f"The model of Stokes I has {jansky_text(model.flux)}"
    maps.report(arguments, {"source": model.source.name, "flux_jy": model.flux}, text, warnings)
