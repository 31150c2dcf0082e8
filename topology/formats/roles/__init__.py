"""What each column of a network's table is. The user declares it, the header names it, or it is guessed.

A guess is read in silence only for a plain list of links. Any other is announced or refused, with the --columns that
settles it. The readers are handed the roles, and guess nothing.
"""
