"""One module for each family of network files. `topology.load` holds the table of them."""
