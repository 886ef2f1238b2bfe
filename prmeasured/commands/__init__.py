"""The subcommands that `prlib` hands over. Each module has `add_arguments` and `run`."""
