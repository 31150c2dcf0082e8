"""Binary files of numeric arrays, one file a format. Nothing in them is unpickled."""
