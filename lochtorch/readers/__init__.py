"""Files as users save them. Arrays come out; no physics goes in."""
