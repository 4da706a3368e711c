"""The names of a fit's options, which the command lists without loading the fit."""

SHAPES = "auto", "point", "round", "elliptical"
SHARED_OPTIONS = (
    *("polarization", "deblur", "uv_min", "uv_max", "average_time", "average_channels"),
    *(
        "noise_scale",
        "noise_floor",
        "pol_noise_floor",
        "instrument",
        "outliers",
        "gain_scatter",
        "starts",
        "seed",
    ),
)
"""Those that mean what they do in imaging."""
