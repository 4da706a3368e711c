"""The numbers and findings on which the notebooks' text rests, beside the words themselves."""

import numpy as np
from claiming import says
from pytest import approx  # noqa: PT013

import polmem
from polmem import analysis
from polmem.core.units import MAS, UAS


def error_of(fit, truth):
    return analysis.compare(fit.image, truth, beam=fit.beam.scaled(0.5))


def warns(fit, words):
    return any(words in sentence for sentence in fit.warnings)


def middle_over_peak(image):
    """Return how bright an image is at its centroid: near 0 for a ring, and near 1 for a disk."""
    row, column = (round(np.average(index, weights=image.i)) for index in np.indices(image.i.shape))
    return image.i[row, column] / image.i.max()


@says("00", "Here both are near 1", "It is larger for $P$", "much larger than the one above")
def _(result, truth, beam):
    assert all(0.7 < chi2 < 1.3 for chi2 in [*result.chi2.values(), *result.chi2_file.values()])
    error = error_of(result, truth)
    assert error.nrmse_i < min(error.nrmse_p, 0.08)
    assert analysis.compare(result.image, truth, beam=beam, smooth=False).nrmse_i > 0.25


@says("00", "The middle stays filled", "polarized by 20% everywhere", "Next to nothing")
def _(answer_1, truth):
    assert middle_over_peak(answer_1.shown.restored()) > 0.7
    assert truth.m[truth.i > 0] == approx(0.2)
    assert analysis.measure_polarization(truth).m_net < 0.01


@says("01", "about 25 microarcseconds", "The model's diameter is 42 µas", "above 1 on some")
def _(ideal, truth, answer_1):
    assert 1 / ideal.uv_distance.max() / UAS == approx(25, abs=1)
    assert analysis.measure_ring(truth).diameter / UAS == approx(42, abs=1)
    assert 2.405 / (np.pi * answer_1.null) / UAS == approx(42, rel=0.1)
    assert abs(ideal.ratios().value).max() > 1


@says("01", "belongs to the source alone", "they cancel on a single baseline")
def _(ideal, scrambled):
    assert abs(np.angle(scrambled.stokes_i / ideal.stokes_i)).max() > 3
    assert scrambled.bispectra().value == approx(ideal.bispectra().value)
    assert scrambled.ratios().value == approx(ideal.ratios().value)


@says("02", "a little above 1", "No image can match", "only 150 steps", "the warning goes")
def _(chi2, mine, fits, finished):
    assert 1 < chi2(mine.i.ravel())[0] < 1.6
    assert fits["visibility"].chi2["visibility"] > 1000
    assert fits["bispectrum"].settings.iterations == 150
    assert warns(fits["bispectrum"], "residuals show flux")
    assert finished.chi2["bispectrum"] == approx(1, abs=0.06)
    assert not finished.warnings


@says("02", "The Gaussian and the disk lead to the crescent", "They rescue some")
def _(ends, starts, obs, common):
    failed = {name for name, fit in ends.items() if fit.chi2["bispectrum"] > 2}
    assert failed == {"double", "jet"}
    again = [polmem.reconstruct(obs, start=starts[name], **common) for name in failed]
    assert min(fit.chi2["bispectrum"] for fit in again) < 2


@says("02", "stays far above 1, and flux piles up against the edge")
def _(obs, common):
    cramped = polmem.reconstruct(obs, starts=2, **common | {"fov": "40uas"})
    assert cramped.chi2["bispectrum"] > 5
    assert warns(cramped, "at the edge")


@says("03", "much the same ticks", "exposes the false assumption", "below 40% after blurring")
def _(results, truth, blurred):
    for name in ("pnn", "log", "tv"):
        assert np.degrees(error_of(results[name], truth).angle_error) < 7
    assert results["m_max = 0.75"].chi2["ratio"] < 1.3
    assert results["m_max = 0.2"].chi2["ratio"] > 50
    assert warns(results["m_max = 0.2"], "fit is poor")
    assert blurred.m[blurred.i > 0.1 * blurred.i.max()].max() < 0.4


@says("03", "in the hundreds or more, and polmem warns", "they have lost the spiral")
def _(answer_1, truth):
    assert answer_1.wrong.chi2["pol_visibility"] > 100
    assert warns(answer_1.wrong, "is wrong")
    assert np.degrees(error_of(answer_1.wrong, truth).angle_error) > 30


@says("04", "Stokes $I$ is below 1 in both", "far above 1 with the file's", "under one per cent")
def _(robust):
    assert max(robust.chi2["amplitude"], robust.chi2_file["amplitude"]) < 1
    assert robust.chi2_file["ratio"] > 4
    assert robust.chi2["ratio"] == approx(1, abs=0.2)
    assert robust.settings.pol_noise_floor < 0.01
    assert warns(robust, "leakage changes")


@says("04", "the same components and the same ticks", "can exceed 100%")
def _(robust_image, clean_image):
    difference = analysis.compare(robust_image, clean_image)
    assert difference.nrmse_i < 0.05
    assert np.degrees(difference.angle_error) < 15
    ours, theirs = (im.m[im.i > 1e-3 * im.i.max()].max() for im in (robust_image, clean_image))
    assert ours < 1 < theirs


@says("05", "MEM's minimum is lower than CLEAN's", "about 0.15 and 0.5 in both")
def _(sweeps):
    for plane in "ip":
        mem, clean = (sweeps[name].best(plane) for name in ("MEM", "CLEAN"))
        assert (mem[0], clean[0]) == approx((0.15, 0.5), abs=0.07)
        assert mem[1] < clean[1] / 2


@says("05", "tenfold more noise changes little", "both errors climb, and MEM's lead shrinks")
def _(runs, truth, beam):
    strong, middling, weak = (
        np.array([analysis.sweep_beam(fit.image, truth, beam).best()[1] for fit in run.values()])
        for run in runs
    )
    assert middling == approx(strong, abs=0.03)
    assert (weak > strong + 0.05).all()
    assert 0 < np.diff(weak) < np.diff(strong)


@says("05", "near a tenth of the fitted one, and its least error is the lower")
def _(answer_2, beam):
    fits = answer_2.both.values()
    mem, clean = (analysis.sweep_beam(fit.image, answer_2.points, beam).best() for fit in fits)
    assert max(mem[0], clean[0]) < 0.16
    assert clean[1] < mem[1]


@says("06", "about half of its own or less", "rightly warns", "hardly larger for 2016")
def _(published, results, models):
    errors = {}
    for (name, year), (beam, i, p, _) in published.items():
        fit = results[name, year]
        ours = errors[name, year] = analysis.compare(fit.image, models[name], beam=beam.scaled(0.5))
        assert 100 * ours.nrmse_i < 0.6 * i
        assert 100 * ours.nrmse_p < p
        assert warns(fit, "too sparse") == (year == "2016")
    for name in models:
        assert errors[name, "2016"].nrmse_i < errors[name, "2017"].nrmse_i + 0.05


@says("06", "about twice the error", "By a factor of 5 or 6", "more than doubles")
def _(variants, disk, answer_2, answer_3):
    blurred, deblurred, clear = (error_of(fit, disk).nrmse_i for fit in variants.values())
    assert blurred / deblurred == approx(2, abs=0.5)
    assert deblurred < clear + 0.03
    assert max(variants["Scattered, left so"].chi2_file.values()) < 1.3
    assert 5 < (answer_2.obs.deblur("sgra").sigma_i / answer_2.obs.sigma_i).max() < 6
    beam = variants["Scattered, deblurred"].beam.scaled(0.5)
    assert analysis.compare(answer_3.fit.image, disk, beam=beam).nrmse_i > 2 * deblurred


@says("06", "Here the image and the truth are both blurred")
def _(variants, disk):
    for fit in variants.values():  # An image has one score, restored first or not.
        first, later = analysis.compare(fit.restored(), disk), error_of(fit, disk)
        assert np.degrees(first.angle_error) == approx(np.degrees(later.angle_error), abs=0.5)
        assert first.nrmse_i == approx(later.nrmse_i, abs=0.01)


@says("07", "All our figures lie within the published ranges", "about 75°", "brighter in the south")
def _(ring, polarization, answer_3):
    assert ring.diameter / UAS == approx(42, abs=3)
    assert 0.01 < polarization.m_net < 0.037
    assert 0.057 < polarization.m_mean < 0.107
    assert 0.04 < abs(ring.beta2) < 0.07
    assert np.angle(ring.beta2, deg=True) / 2 == approx(-75, abs=6)
    assert np.cos(ring.bright_angle) < -0.7
    assert answer_3.mass.to_value("Msun") == approx(6.5e9, abs=0.7e9)


@says("07", "it comes back filled")
def _(answer_2):
    assert middle_over_peak(answer_2.shown.restored()) > 0.7


@says("08", "Kitt Peak's (KP) gains scatter wildly")
def _(practice):
    scatter = polmem.reconstruct(practice, polarization=False).settings.gain_scatter
    others = [rms for station, rms in scatter.items() if station != "KP"]
    assert scatter["KP"] > 2 * max(others)


@says("09", "amplitudes that scatter by about 10%", "The changes of gain are followed closely")
def _(gains, column, has_data, true):
    recovered = np.abs(gains.value[has_data, column])
    assert np.log(recovered).std() == approx(0.1, abs=0.025)
    assert np.corrcoef(recovered, true)[0, 1] > 0.9


@says("09", "Solving for it brings them back", "the rings what was injected")
def _(fits, truth, solved, true_d_terms):
    ignored, mended = (error_of(fit, truth).nrmse_p for fit in fits.values())
    assert mended < min(0.12, ignored / 2)
    injected = np.array([true_d_terms[name] for name in solved.leakage.stations])
    assert solved.leakage.d_terms == approx(injected, abs=0.015)


@says("09", "The plan names `hands`", "With gains alone the imager must draw the faults as sky")
def _(mended, naive, caught, struck, truth):
    assert set(mended.plan.terms) == {"gains", "hands"}
    assert set(np.flatnonzero(caught)) == set(struck)
    assert error_of(mended, truth).nrmse_i < min(0.1, error_of(naive, truth).nrmse_i / 2)


@says("09", "hardly shows the leakage", "a poor fit to the ratios is the first sign")
def _(real):
    ignored, solved = (analysis.measure_ring(fit.image).beta2 for fit in real.values())
    assert abs(ignored - solved) < 0.4 * abs(solved)
    ignored, solved = (fit.chi2_file["ratio"] for fit in real.values())
    assert ignored > 4 * solved


@says("10", "levels off below 1", "falls and then *rises*", "a far better one")
def _(on_shown, on_hidden, tries, best, truth, shown, chi2):
    assert np.diff(on_shown).max() < 0.03
    assert on_shown[-1] < min(1, chi2(truth, shown))
    assert min(on_hidden[0], on_hidden[-1]) > 1.08 * min(on_hidden)
    chosen, overfitted = (
        analysis.compare(tries[weight].image, truth, slide=False) for weight in (best, max(tries))
    )
    assert chosen.nrmse_i < overfitted.nrmse_i / 2


@says("10", "should hold the true value 68% of the time", "so expect scatter")
def _(misses):
    assert 0.4 < np.mean(np.abs(misses["I"]) < 1) < 0.95


@says("10", "the first is near 2 and the second a little under 1")
def _(trial):
    assert 0.7 < trial.prediction.seen < 1
    assert 1.5 < trial.prediction.unseen < 2.5


@says("11", "between about 2.0 and 2.5 Jy", "about 4% of the flux", "and ours agrees")
def _(short, result):
    assert np.percentile(abs(short.stokes_i), [0.5, 99.5]) == approx([2.0, 2.5], abs=0.07)
    assert result.settings.variability == approx(0.04, abs=0.007)
    assert analysis.measure_ring(result.image).diameter / UAS == approx(51.8, abs=2.3)


@says("11", "it gains no dark centre", "is the one that we put in", "from the west, through")
def _(pictures, result, film):
    assert analysis.measure_ring(pictures["The disk, imaged"]).centre_to_ring > 0.7
    assert analysis.measure_ring(result.restored()).centre_to_ring < 0.45
    orbit = analysis.measure_orbit(film.movie)
    assert (orbit.period / 60, orbit.clockwise) == (approx(90, abs=3), False)
    assert orbit.coherence > 0.85


@says("11", "warns you not to trust its shape")
def _(answer_2):
    assert warns(answer_2.shown, "do not trust the image's shape")


@says("12", "the source with no $V$ stays blank", "wrong by nearly its own size", "the 70° that")
def _(result, blank, fits, truth, leakage):
    assert result.circular.significance > 5 > 2 > blank.circular.significance
    raw, mended = (error_of(fit, truth).nrmse_p for fit in fits.values())
    assert (raw, mended) == (approx(0.9, abs=0.2), approx(0.08, abs=0.05))
    assert np.abs(np.angle(leakage.xy_gains, deg=True)).max() == approx(70, abs=4)


@says("12", "ours agree with both", "At about 4σ", "M87's $-0.05i$ at ALMA")
def _(real, beta2, smooth):
    assert 0.04 < abs(beta2) < 0.07
    assert np.abs(smooth.v).sum() / smooth.flux < 0.037
    assert real.circular.significance == approx(4, abs=1)
    assert real.leakage.d_terms[real.leakage.stations.index("AA")] == approx(-0.05j, abs=0.013)


@says("12", "near $\\log 1.1 = 9.5\\%$", "It is lost between 1% and 0.5%")
def _(exact, truth, field):
    def found(v, rl_error):
        sky = polmem.simulation.model("crescent", m=0.1, v=v, flux=truth.flux)
        data, _ = polmem.simulation.corrupt(exact.predicted(sky), rl_error=rl_error)
        return polmem.reconstruct(data, circular=True, **field).circular

    assert found(0, dict.fromkeys(exact.array.names, 1.1)).net == approx(0.095, abs=0.005)
    assert found(0.01, 0.05).significance > 4 > 3 > found(0.005, 0.05).significance


@says("13", "here there is no need", "It falls by orders of magnitude", "above the $5")
def _(found, curve):
    assert found.table.meta["error_inflation"] < 1.1
    temperatures = 1e9 * curve[1][np.argsort(curve[0])]
    assert temperatures[0] > max(5e10, 100 * temperatures[-1])


@says("13", "near −0.8 in the jet", "about 1 mas further out", "Under 2 is acceptable")
def _(spectrum):
    core, jet = spectrum.core_and_jet()
    assert core > 0
    assert jet == approx(-0.8, abs=0.1)
    assert np.hypot(*spectrum.cores[0]) / MAS == approx(1, abs=0.3)
    assert max(spectrum.misfit) < 2


@says("13", "with a power near 1", "well over the beam's 1 mas")
def _(ridge):
    assert ridge.table.meta["width_law"]["index"] == approx(1, abs=0.25)
    there = np.argmin(abs(ridge.table["distance"].value - 2.5))
    assert ridge.table["width"][there].value > 0.8  # This has the beam taken out.


@says("13", "a warning says so for each epoch", "only a limit", "0.24 ± 0.06", "several times")
def _(fits, motion, speed):
    assert all(warns(fit, "χ²") for fit in fits)
    inner, second, _ = motion.table[np.argsort(motion.table["distance"])]
    assert np.isfinite(inner["proper_motion_limit"])
    error = np.hypot(0.06, second["radial_motion_error"].value)
    assert second["radial_motion"].value == approx(0.24, abs=error)
    assert 3 < speed < 11


@says("13", "a few times $10^{11}$ K", "a beam under half as wide")
def _(answer_1, found):
    table = answer_1.shown.table
    assert 1.5e11 < table["brightness_temperature"][np.argmin(table["distance"])].value < 6e11
    assert answer_1.shown.beam.major < found.beam.major / 2
