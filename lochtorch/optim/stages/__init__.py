"""The stages of one search, from its starts to the polish that ends on the floor."""
