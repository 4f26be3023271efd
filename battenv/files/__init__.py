"""Reading and writing files: what battenv stores, and the text that users bring."""
