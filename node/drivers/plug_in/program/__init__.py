"""A rule that is a program in any language, which --exec names. docs/exec.md gives its protocol."""
