"""The controllers of `Site-v1`, and its foresight."""
