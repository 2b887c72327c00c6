"""The guesser, for what the strict reader does not take. Mend it by refusing, not by new forms."""
