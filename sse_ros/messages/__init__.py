"""Bytes to numbers: CDR, field paths, geodesy and angles."""
