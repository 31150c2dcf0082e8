"""Sheets of .xlsx workbooks, turned into text for the table readers."""
