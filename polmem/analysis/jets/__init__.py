"""Restored maps, and their regions, ridge lines, slices and stacks. May import up to `imaging`."""
