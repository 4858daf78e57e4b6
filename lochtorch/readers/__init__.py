"""Files as users save them. Arrays come out, which are not yet checked to be states."""
