"""The paper's formulas: divergences, bounds and the control problem."""
