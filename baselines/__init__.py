"""Stable-Baselines3 training, its settings, and the saved runs."""
