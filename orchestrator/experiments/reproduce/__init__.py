"""`reproduce`: the paper's figures."""
