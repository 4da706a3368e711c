"""Imaging together with calibration."""

from polmem.imaging.run import run as calibrated_run

__all__ = ["calibrated_run"]
