"""Files: UVFITS, FITS images and text tables."""
