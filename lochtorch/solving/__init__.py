"""`solve` and `simplify`: the first layer that knows both the search and the bounds."""
