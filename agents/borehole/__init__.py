"""Agents for the borehole tasks."""
