"""The study: its schema, its checks, the runner, results, saving and opening."""
