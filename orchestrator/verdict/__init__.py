"""The checkers. They see readings and estimates, and know nothing of the engine that produced them."""
