"""Agents for the wind-and-storage tasks."""
