"""The `battenv` command."""
