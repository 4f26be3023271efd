"""Agents for a street of batteries under one peak."""
