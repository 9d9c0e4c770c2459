"""Turns the inputs into jobs, and checks their outputs before anything is written."""
