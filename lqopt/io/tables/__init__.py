"""Measurements and matrices: text, workbooks and archives of arrays."""
