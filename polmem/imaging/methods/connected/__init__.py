"""The robust method's stages for a connected array. May import what `methods` may."""
