"""The socket, the links to neighbours, addresses and keys."""
