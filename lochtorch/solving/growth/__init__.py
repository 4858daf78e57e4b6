"""Growing a decision tree one outcome at a time, where it promises most."""
