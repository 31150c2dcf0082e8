"""Tables of millions of rows, read a block at a time into arrays.

pandas would do this as fast, but it guesses where we must ask (decimal marks, day or month first), names no line in
most errors, and is a large dependency.
"""
