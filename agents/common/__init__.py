"""The mathematics that more than one problem needs, written once."""
