"""Guesses at a sheet's layout. Mend a wrong guess with a refusal, not with another guess."""
