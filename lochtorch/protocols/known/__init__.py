"""Protocols from the literature: textbook ones, stabilizer and CSS codes, and filters."""
