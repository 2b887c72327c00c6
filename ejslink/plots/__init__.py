"""Pictures of result files. Importing a module of this package loads Matplotlib."""
