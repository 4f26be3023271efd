"""Agents for the battery aging tasks."""
