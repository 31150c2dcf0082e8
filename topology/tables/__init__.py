"""Text, separators, headers, numbers and workbooks. Nothing here knows about graphs."""
