"""The robust method's stages for the wide sky. May import what `methods` may."""
