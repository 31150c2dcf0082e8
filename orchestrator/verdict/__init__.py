"""The checkers and the goals that they judge by. They see readings and estimates, and nothing of the engine."""
