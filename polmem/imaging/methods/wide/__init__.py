"""The robust method's stages for wide fields. May import what `methods` may."""
