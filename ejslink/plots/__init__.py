"""Pictures of result files. Matplotlib loads only when one is drawn."""
