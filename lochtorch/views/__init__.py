"""What a person sees: tables, plots, protocols and messages."""
