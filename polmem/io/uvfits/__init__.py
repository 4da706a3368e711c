"""UVFITS, as AIPS Memo 117 defines it."""
