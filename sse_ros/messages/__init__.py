"""Bytes to numbers: definitions, CDR, field paths, validity, geodesy and angles."""
