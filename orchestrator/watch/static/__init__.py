"""The live page's scripts and styles, which it holds inline."""
