"""What is guessed from one matrix: its fields, its fixed rows, its signs and its symmetry.

The guesses shape the preconditioner. No answer depends on them.
"""
