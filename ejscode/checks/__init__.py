"""The paper's rate–reliability test."""
