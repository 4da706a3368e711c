"""Compiled numerical kernels: arrays in, arrays out, and no other part of polmem imported."""
