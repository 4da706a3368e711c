"""The data objects, and the operations that need nothing else."""
